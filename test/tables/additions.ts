import { copied, derived, notNull, nullable } from '../../shared/tables/column.ts'
import { EVENT, SONG } from '../../shared/tables/records.ts'
import { SONGPLAYS } from '../../shared/tables/songplays.ts'
import { SONGS } from '../../shared/tables/songs.ts'
import { dayTable, eventTable, START_TIME, songTable, userTable } from '../../shared/tables/table.ts'
import { USERS } from '../../shared/tables/users.ts'

// What a later release might add. contract.slow.test.ts has the compiler check this file.

export const SONG_DAYS = dayTable({
  comment: 'One row for each day and song that was played on it',
  key: ['start_time', 'song_title', 'song_id'],
  references: { song_id: SONGS },
  columns: {
    start_time: START_TIME,
    song_title: EVENT.song_title,
    song_id: SONGPLAYS.columns.song_id,
    plays: notNull('int64', 'How often it was played'),
    last_played_at: notNull('timestamp', 'When it was last played that day'),
  },
  combine: { plays: 'sum', last_played_at: 'max' },
  build: ({ plays: { rows, instants, matches } }) => ({
    rows,
    columns: { song_id: matches.song_id, plays: instants.map(() => 1), last_played_at: instants },
  }),
  warehouse: { name: 'SONG_DAYS_FACT' },
})

export const withBrowser = (version: number, compute = (agent: string) => agent.split('/')[0] as string) => ({
  ...SONGPLAYS,
  columns: {
    ...SONGPLAYS.columns,
    browser: derived(nullable('text', 'The browser'), {
      inputs: { agent: EVENT.user_agent },
      version,
      compute: ({ agent }) => agent && compute(agent),
    }),
  },
})

export const VISITS = eventTable({
  comment: 'One row for each event that is not a play, with where it came from',
  of: 'others',
  key: ['visit_id'],
  columns: {
    visit_id: notNull('id', 'The id'),
    start_time: START_TIME,
    visitor: EVENT.user_id,
    referrer: copied('referrer', nullable('text', 'The page before')),
  },
  build: ({ ids, instants }) => ({ visit_id: ids, start_time: instants }),
  warehouse: { name: 'VISITS_FACT' },
})

export const CONTACTS = userTable({
  comment: 'One row for each user, with their latest address',
  key: ['user_id'],
  references: { user_id: USERS },
  columns: { user_id: USERS.columns.user_id, email: copied('email', nullable('text', 'The address')) },
  build: (summary) => ({ rows: USERS.build(summary).rows, columns: {} }),
  warehouse: { name: 'CONTACTS_DIM' },
})

export const LENGTHS = songTable({
  comment: 'One row for each song, with its length in minutes',
  key: ['song_id'],
  columns: {
    song_id: SONG.song_id,
    artist_id: SONG.artist_id,
    year: SONG.year,
    minutes: derived(nullable('int32', 'Whole minutes'), {
      inputs: { seconds: SONG.duration },
      version: 1,
      compute: ({ seconds }) => seconds && Math.floor(seconds / 60),
    }),
  },
  build: () => ({}),
  warehouse: { name: 'LENGTHS_DIM' },
})

/** Never called. Each of these would give wrong rows, or none, once days are cut into slices or users into shards. */
export function refusedByTheCompiler(): void {
  const { kind: _day, ...days } = SONG_DAYS
  const { kind: _event, ...visits } = VISITS
  const { kind: _user, ...contacts } = CONTACTS
  // @ts-expect-error An aggregate does not pass for a table of events.
  eventTable({ ...visits, key: ['start_time', 'referrer'] })
  // @ts-expect-error Every column must be filled.
  eventTable({ ...visits, build: ({ ids }) => ({ visit_id: ids }) })
  // @ts-expect-error Each column outside the key must say how it combines.
  dayTable({ ...days, combine: { plays: 'sum' } })
  // @ts-expect-error Only whole numbers may be added up.
  dayTable({ ...days, combine: { plays: 'sum', last_played_at: 'sum' } })
  // @ts-expect-error The key starts with the day.
  dayTable({ ...days, key: ['song_title', 'song_id'] })
  // @ts-expect-error A row belongs to one user.
  userTable({ ...contacts, key: ['email'] })
  // @ts-expect-error A reference names the other table's key.
  userTable({ ...contacts, references: { email: USERS } })
  // @ts-expect-error Archived files were read without it, so it may be null.
  copied('referrer', notNull('text', 'The page before'))
  // @ts-expect-error A formula answers with its column's type.
  derived(nullable('text', 'A name'), { inputs: { seconds: SONG.duration }, version: 1, compute: () => 1 })
}
