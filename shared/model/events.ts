import { compareBytes } from '../order.ts'
import { at } from './columns.ts'
import type { Ranking } from './duplicates.ts'
import type { StagedEvents } from './staged.ts'

type CompareRows = (a: number, b: number) => number

/** Event time, then session, then place in the session. */
export function eventOrder({ ts, session_id, item_in_session }: StagedEvents): CompareRows {
  return (a, b) =>
    at(ts, a) - at(ts, b) ||
    nullsFirst(at(session_id, a), at(session_id, b)) ||
    nullsFirst(at(item_in_session, a), at(item_in_session, b))
}

/** A page view never counts as a copy of a play. */
export function eventRanking(events: StagedEvents, newSources: ReadonlySet<string>): Ranking<number> {
  const { user_id, is_play, source, position } = events
  const compareOrder = eventOrder(events)
  return {
    compareIdentities: (a, b) =>
      compareOrder(a, b) ||
      compareBytes(user_id[a] ?? '', user_id[b] ?? '') ||
      Number(is_play[a]) - Number(is_play[b]),
    compareOrigins: (a, b) => compareBytes(at(source, a), at(source, b)) || at(position, a) - at(position, b),
    isNew: (row) => newSources.has(at(source, row)),
  }
}

function nullsFirst(a: number | null, b: number | null): number {
  if (a === null || b === null) return Number(a !== null) - Number(b !== null)
  return a - b
}
