import type { AnyColumns } from '../columns/columns.ts'
import {
  at,
  cellAt,
  compareNumbers,
  compareTexts,
  numberAt,
  ranksOf,
  rowsWhere,
  takeValues,
  textAt,
  type Vector,
} from '../columns/columns.ts'
import type { TableSchema } from './column.ts'
import type { Origins, StagedEvents, StagedSongs } from './records.ts'

/** A slice or the catalog keeps this many pairs of files. More would only repeat the same story. */
const MAX_CONFLICTS = 100

/** How many records of `loser` have the identity of one in `winner`, and other values. */
export interface Conflict {
  winner: string
  loser: string
  records: number
}

export interface Deduplicated {
  /** One row of each identity, in the identities' order. */
  winners: number[]
  /** How many of the newly read records repeat an identity: one read earlier, or another new one. */
  newDuplicates: number
  /** Each row that lost, with the row that won. The better of two losers comes first. */
  losses: [loser: number, winner: number][]
}

/** All three take the numbers of rows. */
export interface Ranking {
  compareIdentities(a: number, b: number): number
  /** Of two records with one identity, the one that sorts last wins. */
  compareOrigins(a: number, b: number): number
  isNew(row: number): boolean
  /** Takes the rows of one identity from the last down, and parts those that are not copies after all. */
  tellApart?(rows: number[]): number[][]
}

function rankOrigins(
  { source, position }: Origins,
  newSources: ReadonlySet<string>,
): Omit<Ranking, 'compareIdentities'> {
  return {
    compareOrigins: (a, b) => compareTexts(source, a, b) || compareNumbers(position, a, b),
    isNew: (row) => newSources.has(textAt(source, row) as string),
  }
}

/** Sorts `rows` in place, by identity and then origin, and picks the winners. */
export function deduplicate(
  rows: number[],
  { compareIdentities, compareOrigins, isNew, tellApart }: Ranking,
): Deduplicated {
  rows.sort((a, b) => compareIdentities(a, b) || compareOrigins(a, b))
  const winners: number[] = []
  const losses: Deduplicated['losses'] = []
  let newDuplicates = 0
  let first = 0
  rows.forEach((row, i) => {
    const next = rows[i + 1]
    if (next !== undefined && compareIdentities(row, next) === 0) return
    if (i === first) winners.push(row)
    else {
      const same = rows.slice(first, i + 1).reverse()
      for (const copies of tellApart?.(same) ?? [same]) {
        const [winner, ...losers] = copies as [number, ...number[]]
        winners.push(winner)
        newDuplicates += Math.min(copies.filter(isNew).length, losers.length)
        for (const loser of losers) losses.push([loser, winner])
      }
    }
    first = i + 1
  })
  return { winners, newDuplicates, losses }
}

/** The pairs of files that disagree about some record. A missing value is no difference. */
export function findConflicts(
  schema: TableSchema,
  staged: Origins & Record<string, Vector>,
  losses: Deduplicated['losses'],
): Conflict[] {
  const conflicts = new Map<string, Conflict>()
  const columns = Object.keys(schema).map((name) => staged[name] as Vector)
  for (const [lost, won] of losses) {
    const [loser, winner] = [textAt(staged.source, lost), textAt(staged.source, won)] as [string, string]
    const differs = (values: Vector): boolean => {
      const [a, b] = [cellAt(values, lost), cellAt(values, won)]
      return a !== b && a !== null && b !== null
    }
    if (loser === winner || !columns.some(differs)) continue
    const pair = `${winner}\0${loser}`
    if (!conflicts.has(pair) && conflicts.size < MAX_CONFLICTS)
      conflicts.set(pair, { winner, loser, records: 0 })
    const conflict = conflicts.get(pair)
    if (conflict) conflict.records++
  }
  return [...conflicts.values()]
}

/** Event time, then session, then place in the session. */
export function eventOrder({
  ts,
  session_id,
  item_in_session,
}: StagedEvents): (a: number, b: number) => number {
  return (a, b) =>
    at(ts, a) - at(ts, b) || compareNumbers(session_id, a, b) || compareNumbers(item_in_session, a, b)
}

/** A page view never counts as a copy of a play. */
export function eventRanking(events: StagedEvents, newSources: ReadonlySet<string>): Ranking {
  const { user_id, is_play } = events
  const compareOrder = eventOrder(events)
  return {
    compareIdentities: (a, b) =>
      compareOrder(a, b) || compareTexts(user_id, a, b) || compareNumbers(is_play, a, b),
    ...rankOrigins(events, newSources),
    tellApart: (rows) =>
      numberAt(events.item_in_session, rows[0] as number) === null ? twinsAmong(events, rows) : [rows],
  }
}

/**
 * With no place in the session to go by, other pages or songs mean other events. A record joins the last event that
 * it does not contradict. That one comes first, and so gets the id that it would have had alone.
 */
function twinsAmong({ page, song_title }: StagedEvents, rows: number[]): number[][] {
  const twins: { page: string | null; song: string | null; rows: number[] }[] = []
  // Most records give all that their event has, and then need no search among thousands at one instant.
  const byValues = new Map<string, (typeof twins)[number]>()
  const shapes = new Set<string>()
  for (const row of rows) {
    const own = { page: textAt(page, row), song: textAt(song_title, row), rows: [] }
    const values = JSON.stringify([own.page, own.song])
    const fits = (a: string | null, b: string | null): boolean => a === null || b === null || a === b
    const mayFitOther = shapes.add(`${own.page === null} ${own.song === null}`).size > 1
    const twin =
      byValues.get(values) ??
      (mayFitOther
        ? twins.find((each) => fits(each.page, own.page) && fits(each.song, own.song))
        : undefined) ??
      own
    if (twin === own) twins.push(own)
    byValues.set(values, Object.assign(twin, { page: twin.page ?? own.page, song: twin.song ?? own.song }))
    twin.rows.push(row)
  }
  return twins.map((twin) => twin.rows)
}

/** Gives each winner the values that it lacks and a copy has. The columns that it is given stay as they are. */
export function mergeCopies(
  schema: TableSchema,
  events: StagedEvents,
  losses: Deduplicated['losses'],
): StagedEvents {
  const merged: AnyColumns = { ...events }
  for (const name of Object.keys(schema)) {
    const values = merged[name] as Vector
    const fills = losses.filter(
      ([lost, won]) => cellAt(values, won) === null && cellAt(values, lost) !== null,
    )
    if (fills.length === 0) continue
    const rows = rowsWhere(events)
    for (const [lost, won] of fills.reverse()) rows[won] = lost
    merged[name] = takeValues(values, rows)
  }
  return merged as StagedEvents
}

export function songRanking(records: StagedSongs, newSources: ReadonlySet<string>): Ranking {
  const ids = ranksOf(records.song_id)
  return { compareIdentities: (a, b) => at(ids, a) - at(ids, b), ...rankOrigins(records, newSources) }
}
