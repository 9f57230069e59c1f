import { type Cleaner, cleanerFor, missing, type Row } from './fields.ts'
import type { EventRecord } from './records.ts'
import { cleanText } from './text.ts'
import { toTimestamp } from './timestamp.ts'
import { toInteger, toNumber, toText, type Unusable } from './values.ts'

const FIELDS = {
  ts: toTimestamp,
  userId: toText,
  sessionId: toInteger,
  itemInSession: toInteger,
  page: toText,
  level: toText,
  firstName: toText,
  lastName: toText,
  gender: toText,
  location: toText,
  userAgent: toUserAgent,
  song: toText,
  artist: toText,
  length: toNumber,
  // eventsim writes these in place of `length` and `location`.
  duration: toNumber,
  city: toText,
  state: toText,
}

export const cleanEvent: Cleaner<EventRecord> = cleanerFor({
  fields: FIELDS,
  unused: ['auth', 'method', 'status', 'registration'],
  build: buildEvent,
})

function buildEvent(row: Row<typeof FIELDS>): EventRecord | Unusable {
  if (row.ts === null) return missing('ts')
  return {
    ts: row.ts,
    user_id: row.userId,
    session_id: row.sessionId,
    item_in_session: row.itemInSession,
    is_play: row.page === null ? row.song !== null : row.page === 'NextSong',
    level: row.level?.toLowerCase() ?? null,
    first_name: row.firstName,
    last_name: row.lastName,
    gender: row.gender,
    location: row.location ?? (row.city && row.state ? `${row.city}, ${row.state}` : (row.city ?? row.state)),
    user_agent: row.userAgent,
    song_title: row.song,
    artist_name: row.artist,
    duration: row.length ?? row.duration,
  }
}

function toUserAgent(value: unknown): string | null | Unusable {
  const text = toText(value)
  return typeof text === 'string' ? cleanText(text.replace(/^"(.*)"$/s, '$1')) : text
}
