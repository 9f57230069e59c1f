import type { Columns } from '../columns/columns.ts'
import { optional, required } from '../columns/schema.ts'
import { toInteger, toText, toUnquoted, toUserId, type Unusable, unusable } from '../values/convert.ts'
import { toSessionId } from '../values/session-id.ts'
import { toTimestamp } from '../values/timestamp.ts'
import { copied, notNull, nullable, type TableSchema } from './column.ts'
import { partitionProblem } from './partition.ts'

// What the rules of reading, matching and ranking need of a record. Staged files hold these columns, and any others
// that a table copies.

export const RAW_KINDS = ['songs', 'logs'] as const

export type RawKind = (typeof RAW_KINDS)[number]

const LAST_YEAR = 9999

export const EVENT = underTheirNames({
  ts: { ...notNull('double', 'Epoch milliseconds'), from: { key: 'ts', convert: toTimestamp } },
  is_play: notNull('boolean', 'Whether it is a play'),
  user_id: copied('userId', nullable('text', 'The user; null if signed out'), { convert: toUserId }),
  level: copied('level', nullable('text', "The user's plan at that moment, such as free or paid")),
  session_id: copied('sessionId', nullable('int64', 'The visit that it belongs to'), {
    convert: toSessionId,
  }),
  item_in_session: copied('itemInSession', nullable('int64', 'Its place in that visit')),
  location: copied('location', nullable('text', 'Where the user was'), { fallback: ['city', 'state'] }),
  user_agent: copied('userAgent', nullable('text', "The user's browser or app"), { convert: toUnquoted }),
  song_title: copied('song', nullable('text', 'The title that the event gave')),
  artist_name: copied('artist', nullable('text', 'The artist that the event gave')),
  duration: copied('length', nullable('double', 'The length that the event gave, in seconds'), {
    fallback: ['duration'],
  }),
  page: copied('page', nullable('text', 'What the user opened or did, such as Home or Submit Upgrade')),
})

export const SONG = underTheirNames({
  song_id: { ...notNull('text', "The song's id in the catalog"), from: { key: 'song_id' } },
  title: { ...notNull('text', "The song's title"), from: { key: 'title' } },
  artist_id: {
    ...notNull('text', "The artist's id in the catalog"),
    from: { key: 'artist_id', convert: toArtistId },
  },
  artist_name: copied('artist_name', nullable('text', "The artist's name as this song gives it")),
  year: {
    ...notNull('int32', 'The year of release; 0 if unknown'),
    from: { key: 'year', convert: toYear, otherwise: 0 },
  },
  duration: copied('duration', nullable('double', "The song's length in seconds")),
  artist_location: copied('artist_location', nullable('text', 'Where the artist is from')),
  artist_latitude: copied('artist_latitude', nullable('double', 'The latitude of that place')),
  artist_longitude: copied('artist_longitude', nullable('double', 'The longitude of that place')),
})

/** Where a record came from, so that a file's rows can be withdrawn and duplicates ranked. */
export const ORIGIN = {
  source: required('text'),
  /** Its place among the accepted records of that file. */
  position: required('int32'),
  /** Null for records that were staged in format 1. */
  line: optional('int64'),
}

/**
 * What a span of time says about its users: one row for each stretch of a level, or a single row for a user with no
 * level, in the order of their ids. Each row also has the user's latest value of whatever a table of users copies.
 */
export const STRETCH = { user_id: required('text'), level: optional('text'), ts: optional('double') }

export type EventSchema = typeof EVENT & typeof ORIGIN
export type SongSchema = typeof SONG & typeof ORIGIN

export type Origins = Columns<typeof ORIGIN>
export type StagedEvents = Columns<EventSchema>
export type StagedSongs = Columns<SongSchema>
export type UserSummary = Columns<typeof STRETCH>

/** So that a table may show one of them under another name, and still have its values for archived files. */
function underTheirNames<S extends TableSchema>(schema: S): S {
  for (const [name, { from }] of Object.entries(schema)) if (from) from.stagedAs = name
  return schema
}

function toArtistId(value: unknown): string | null | Unusable {
  const id = toText(value)
  const problem = typeof id === 'string' && partitionProblem('artist_id', id)
  return problem ? unusable(id, `which ${problem}`) : id
}

function toYear(value: unknown): number | null | Unusable {
  const year = toInteger(value)
  const outOfRange = typeof year === 'number' && (year < 0 || year > LAST_YEAR)
  return outOfRange ? unusable(value, `not a year from 0 to ${LAST_YEAR}`) : year
}
