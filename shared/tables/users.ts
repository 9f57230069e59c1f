import { at, rowsWhere, takeValues, textAt } from '../columns/columns.ts'
import { copied, notNull, nullable } from './column.ts'
import { EVENT, type UserSummary } from './records.ts'
import { userTable } from './table.ts'

const USER_ID = { ...EVENT.user_id, ...notNull('text', "The user's id") }

export const USERS = userTable({
  comment: 'One row for each user, with the latest value that any event gave for each column',
  key: ['user_id'],
  columns: {
    user_id: USER_ID,
    first_name: copied('firstName', nullable('text', "The user's first name")),
    last_name: copied('lastName', nullable('text', "The user's last name")),
    gender: copied('gender', nullable('text', "The user's gender")),
    level: { ...EVENT.level, comment: "The user's latest plan, such as free or paid" },
    registered_at: copied('registration', nullable('timestamp', 'When the user signed up, in UTC'), {
      isLenient: true,
    }),
  },
  build: (summary) => ({ rows: rowsWhere(summary, (row) => isLast(summary, row)), columns: {} }),
  warehouse: {
    name: 'USERS_DIM',
    firstColumns: { ID: 'user_id', FIRSTNAME: 'first_name', LASTNAME: 'last_name' },
  },
})

export const USER_LEVELS = userTable({
  comment: 'One row for each unbroken stretch that a user spent on one plan',
  key: ['user_id', 'valid_from'],
  references: { user_id: USERS },
  columns: {
    user_id: USER_ID,
    level: { ...EVENT.level, ...notNull('text', 'The plan, such as free or paid') },
    valid_from: notNull('timestamp', 'The first event on this plan, in UTC'),
    valid_to: nullable('timestamp', 'The start of the next stretch; null for the current one'),
  },
  build(summary) {
    const { level, ts } = summary
    const rows = rowsWhere(summary, (row) => level.codes[row] !== 0)
    const ends = ts.map((_, row) => (isLast(summary, row) ? Number.NaN : at(ts, row + 1)))
    return { rows, columns: { valid_from: takeValues(ts, rows), valid_to: takeValues(ends, rows) } }
  },
  warehouse: { name: 'USER_LEVELS_DIM' },
})

function isLast({ user_id }: UserSummary, row: number): boolean {
  return row + 1 === user_id.codes.length || textAt(user_id, row + 1) !== textAt(user_id, row)
}
