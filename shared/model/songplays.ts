import { PipelineError } from '../errors.ts'
import { at, type Columns, type Selection, take } from './columns.ts'
import { hash32 } from './hash.ts'
import { type MatchIndex, matchPlays } from './matching.ts'
import type { StagedEvents } from './staged.ts'
import type { TABLES } from './tables.ts'

// Instants before the year 2109 fit 42 bits, which leaves these within a positive INT64.
const SLOT_BITS = 21
const SLOTS = 2 ** SLOT_BITS

export interface Songplays {
  /** In the order of their ids. */
  songplays: Columns<typeof TABLES.songplays>
  /** The match keys that were looked up, found or not. */
  playedKeys: Set<string>
}

/** Takes the rows of distinct plays, in the order of their identities. */
export function buildSongplays(events: StagedEvents, plays: Selection, index: MatchIndex): Songplays {
  const { rows, slots } = assignSlots(events, plays)
  const start_time = take(events.ts, rows)
  const played = {
    song_title: take(events.song_title, rows),
    artist_name: take(events.artist_name, rows),
    duration: take(events.duration, rows),
  }
  const { matches, playedKeys } = matchPlays(played, index)
  const songplays = {
    songplay_id: start_time.map((ts, i) => (BigInt(ts) << BigInt(SLOT_BITS)) | BigInt(at(slots, i))),
    start_time,
    user_id: take(events.user_id, rows),
    level: take(events.level, rows),
    session_id: take(events.session_id, rows),
    location: take(events.location, rows),
    user_agent: take(events.user_agent, rows),
    ...played,
    ...matches,
  }
  return { songplays, playedKeys }
}

/**
 * Gives each play the low bits of its id, and orders the plays of one millisecond by them. They come from its
 * identity, so other plays leave them alone, except that a collision moves on to the next free slot.
 */
function assignSlots(events: StagedEvents, plays: Selection): { rows: number[]; slots: number[] } {
  const rows = [...plays]
  const slots = rows.map((row) => homeSlot(events, row))
  for (let start = 0, end = 1; start < rows.length; start = end++) {
    while (end < rows.length && events.ts[at(rows, end)] === events.ts[at(rows, start)]) end++
    if (end - start === 1) continue
    if (end - start > SLOTS) throw tooManyPlays(events, at(rows, start), end - start)
    const taken = new Map<number, number>()
    for (let i = start; i < end; i++) {
      let slot = at(slots, i)
      while (taken.has(slot)) slot = (slot + 1) % SLOTS
      taken.set(slot, at(rows, i))
    }
    for (const [i, [slot, row]] of [...taken].sort(([a], [b]) => a - b).entries()) {
      slots[start + i] = slot
      rows[start + i] = row
    }
  }
  return { rows, slots }
}

function homeSlot({ user_id, session_id, item_in_session }: StagedEvents, row: number): number {
  const hash = hash32(`${session_id[row] ?? ''}/${item_in_session[row] ?? ''}/${user_id[row] ?? ''}`) >>> 0
  return (hash ^ (hash >>> SLOT_BITS)) & (SLOTS - 1)
}

function tooManyPlays({ ts, source }: StagedEvents, row: number, count: number): PipelineError {
  const instant = new Date(at(ts, row)).toISOString()
  return new PipelineError(
    `${count} plays share the instant ${instant}, and ids allow ${SLOTS}. Correct ts in ${source[row]}.`,
  )
}
