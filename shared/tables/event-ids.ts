import { groupBy, stretches } from '../collections.ts'
import type { Numbers, Selection } from '../columns/columns.ts'
import { at, countRows, numberAt, takeValues, textAt } from '../columns/columns.ts'
import { hash32 } from '../columns/hash.ts'
import { compareBytes } from '../order.ts'
import { deduplicate, type Ranking } from './duplicates.ts'
import type { StagedEvents } from './records.ts'

// An id is the event's instant, followed by a slot among the events of that millisecond. Instants before the
// year 2109 fit 42 bits, which leaves these for the slot within a positive INT64.
const SLOT_BITS = 21
const SLOTS = 2 ** SLOT_BITS
const INSTANTS_IN_LOW_HALF = 2 ** (32 - SLOT_BITS)

export interface NumberedEvents {
  /** In the order of their ids. */
  rows: number[]
  ids: BigInt64Array
  instants: Numbers
}

/** Takes the rows of one table's distinct events, in the order of their identities. */
export function numberEvents(events: StagedEvents, distinct: Selection): NumberedEvents {
  const { rows, slots } = assignSlots(events, distinct)
  const instants = takeValues(events.ts, rows)
  return { rows, ids: idsOf(instants, slots), instants }
}

export const TOO_MANY_AT_ONCE =
  `"ts" is the same in more than ${SLOTS} events, which is more than ids allow for one millisecond: ` +
  'correct the times in this file'

/**
 * Takes rows in order of time. Where a table has more events in a millisecond than ids, the files with the most
 * there lose them, until the rest fit. So one file's wrong times cost the other files nothing.
 */
export function withoutCrowds(
  events: StagedEvents,
  rows: number[],
  ranking: Ranking,
): { rows: number[]; crowded: number[] } {
  if (rows.length <= SLOTS) return { rows, crowded: [] }
  const isCrowded = new Uint8Array(countRows(events))
  for (const instant of stretches(rows, (a, b) => events.ts[a] === events.ts[b])) {
    if (instant.length <= SLOTS) continue
    for (const own of groupBy(instant, (row) => events.is_play[row]).values()) {
      if (deduplicate(own, ranking).winners.length <= SLOTS) continue
      const byFile = [...groupBy(own, (row) => textAt(events.source, row) as string)]
      let left = own.length
      for (const [, theirs] of byFile.sort(
        ([a, ofA], [b, ofB]) => ofB.length - ofA.length || compareBytes(a, b),
      )) {
        if (left <= SLOTS) break
        left -= theirs.length
        for (const row of theirs) isCrowded[row] = 1
      }
    }
  }
  return { rows: rows.filter((row) => !isCrowded[row]), crowded: rows.filter((row) => isCrowded[row]) }
}

export function instantOfId(id: bigint): number {
  return Number(id >> BigInt(SLOT_BITS))
}

/** They are written in halves, which is far faster than through BigInts. */
function idsOf(instants: Numbers, slots: readonly number[]): BigInt64Array {
  const halves = new Int32Array(2 * instants.length)
  for (let i = 0; i < instants.length; i++) {
    const instant = at(instants, i)
    halves[2 * i] = (instant << SLOT_BITS) | (slots[i] as number)
    halves[2 * i + 1] = Math.floor(instant / INSTANTS_IN_LOW_HALF)
  }
  return new BigInt64Array(halves.buffer)
}

/**
 * Gives each event the low bits of its id, and orders the events of one millisecond by them. They come from its
 * identity, so other events leave them alone, except that a collision moves on to the next free slot.
 */
function assignSlots(events: StagedEvents, distinct: Selection): { rows: number[]; slots: number[] } {
  const rows = [...distinct]
  const slots = rows.map((row) => homeSlot(events, row))
  for (let start = 0, end = 1; start < rows.length; start = end++) {
    while (end < rows.length && events.ts[rows[end] as number] === events.ts[rows[start] as number]) end++
    if (end - start === 1) continue
    const taken = new Map<number, number>()
    const shortcuts = new Map<number, number>()
    for (let i = start; i < end; i++)
      taken.set(freeSlot(slots[i] as number, taken, shortcuts), rows[i] as number)
    for (const [i, [slot, row]] of [...taken].sort(([a], [b]) => a - b).entries()) {
      slots[start + i] = slot
      rows[start + i] = row
    }
  }
  return { rows, slots }
}

/** The next free one. Each search leaves shortcuts, without which a nearly full millisecond would take hours. */
function freeSlot(home: number, taken: ReadonlyMap<number, number>, shortcuts: Map<number, number>): number {
  const passed: number[] = []
  let slot = home
  for (; taken.has(slot); slot = shortcuts.get(slot) ?? (slot + 1) % SLOTS) passed.push(slot)
  for (const each of passed) shortcuts.set(each, slot)
  return slot
}

/** Hashes `session/item/user` piece by piece, which spares making that text. */
function homeSlot({ user_id, session_id, item_in_session }: StagedEvents, row: number): number {
  const session = hash32('/', hash32(String(numberAt(session_id, row) ?? '')))
  const item = hash32('/', hash32(String(numberAt(item_in_session, row) ?? ''), session))
  const hash = hash32(textAt(user_id, row) ?? '', item)
  return (hash ^ (hash >>> SLOT_BITS)) & (SLOTS - 1)
}
