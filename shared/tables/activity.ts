import { copied, notNull, nullable } from './column.ts'
import { EVENT } from './records.ts'
import { eventTable, START_TIME } from './table.ts'
import { USERS } from './users.ts'

export const ACTIVITY = eventTable({
  comment: 'One row for each event that is not a play',
  of: 'others',
  takesOwnFields: true,
  key: ['activity_id'],
  references: { user_id: USERS },
  columns: {
    activity_id: notNull('id', 'Unique, the same in every build, and sorted like the start time'),
    start_time: START_TIME,
    user_id: EVENT.user_id,
    level: EVENT.level,
    session_id: EVENT.session_id,
    item_in_session: EVENT.item_in_session,
    page: EVENT.page,
    auth: copied('auth', nullable('text', 'Whether the user was signed in'), { isLenient: true }),
    method: copied('method', nullable('text', 'The HTTP method'), { isLenient: true }),
    status: copied('status', nullable('int64', 'The HTTP status'), { isLenient: true }),
    location: EVENT.location,
    user_agent: EVENT.user_agent,
  },
  build: ({ ids, instants }) => ({ activity_id: ids, start_time: instants }),
  warehouse: { name: 'ACTIVITY_FACT' },
})
