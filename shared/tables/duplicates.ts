import { at, cellAt, compareNumbers, compareTexts, ranksOf, textAt, type Vector } from '../columns/columns.ts'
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
  /** Each row that lost, with the row that won. */
  losses: [loser: number, winner: number][]
}

/** All three take the numbers of rows. */
export interface Ranking {
  compareIdentities(a: number, b: number): number
  /** Of two records with one identity, the one that sorts last wins. */
  compareOrigins(a: number, b: number): number
  isNew(row: number): boolean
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
  { compareIdentities, compareOrigins, isNew }: Ranking,
): Deduplicated {
  rows.sort((a, b) => compareIdentities(a, b) || compareOrigins(a, b))
  const winners: number[] = []
  const losses: Deduplicated['losses'] = []
  let newDuplicates = 0
  let first = 0
  rows.forEach((row, i) => {
    const next = rows[i + 1]
    if (next !== undefined && compareIdentities(row, next) === 0) return
    winners.push(row)
    if (i > first) newDuplicates += Math.min(rows.slice(first, i + 1).filter(isNew).length, i - first)
    for (let lost = first; lost < i; lost++) losses.push([rows[lost] as number, row])
    first = i + 1
  })
  return { winners, newDuplicates, losses }
}

/** The pairs of files that disagree about some record. `schema` has the columns to compare. */
export function findConflicts(
  schema: TableSchema,
  staged: Origins & Record<string, Vector>,
  losses: Deduplicated['losses'],
): Conflict[] {
  const conflicts = new Map<string, Conflict>()
  const columns = Object.entries(schema).map(([name, { from }]) => ({
    values: staged[name] as Vector,
    // An archived file may have been read before the lake kept this column, so its null says nothing.
    mayBeUnread: from?.isLenient || name === 'page',
  }))
  for (const [lost, won] of losses) {
    const [loser, winner] = [textAt(staged.source, lost), textAt(staged.source, won)] as [string, string]
    const differs = ({ values, mayBeUnread }: (typeof columns)[number]): boolean => {
      const [a, b] = [cellAt(values, lost), cellAt(values, won)]
      return a !== b && !(mayBeUnread && (a === null || b === null))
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
  }
}

export function songRanking(records: StagedSongs, newSources: ReadonlySet<string>): Ranking {
  const ids = ranksOf(records.song_id)
  return { compareIdentities: (a, b) => at(ids, a) - at(ids, b), ...rankOrigins(records, newSources) }
}
