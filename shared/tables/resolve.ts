import { type AnyColumns, cellAt, rowsWhere, takeValues, type Vector } from '../columns/columns.ts'
import type { TableSchema } from './column.ts'
import { type Deduplicated, deduplicate, eventOrder, eventRanking, mergeCopies } from './duplicates.ts'
import { numberEvents, withoutCrowds } from './event-ids.ts'
import type { StagedEvents } from './records.ts'
import type { Events } from './table.ts'

/** What some staged events come to, before any is excluded. Its rows are their places among the staged ones. */
export interface Resolved extends Omit<Deduplicated, 'winners'>, Distinct {
  /** Copies included, in order of time. */
  rows: number[]
  /** Those that no id is left for, and how many of them are new. */
  crowded: number[]
  newCrowded: number
}

/** Both share their `events`, in which each winner has the values of its copies. */
export type Distinct = Record<'plays' | 'others', Events>

/** Drops duplicates and gives ids. Instants do not affect one another, so any choice of whole instants will do. */
export function resolveEvents(
  schema: TableSchema,
  staged: StagedEvents,
  chosen = rowsWhere(staged),
  newSources: ReadonlySet<string> = new Set(),
): Resolved {
  const ranking = eventRanking(staged, newSources)
  const compareOrder = eventOrder(staged)
  const inOrder = chosen.sort((a, b) => compareOrder(a, b) || ranking.compareOrigins(a, b))
  const { rows, crowded } = withoutCrowds(staged, inOrder, ranking)
  const { winners, ...duplicates } = deduplicate([...rows], ranking)
  const events = mergeCopies(schema, staged, duplicates.losses)
  const numbered = (isPlay: number): Events => ({
    events,
    ...numberEvents(
      events,
      winners.filter((row) => events.is_play[row] === isPlay),
    ),
  })
  const newCrowded = crowded.filter(ranking.isNew).length
  return { ...duplicates, rows, crowded, newCrowded, plays: numbered(1), others: numbered(0) }
}

/** The events that `after` has beyond `before`. `null` if one of those before has gone, or has another id or value. */
export function addedEvents(schema: TableSchema, before: Events, after: Events): Events | null {
  if (before.rows.length === 0) return after
  const columns = Object.keys(schema).map((name) =>
    [before, after].map(({ events }) => (events as AnyColumns)[name]),
  ) as [Vector, Vector][]
  let found = 0
  const added = keepEvents(after, (row, place) => {
    const old = before.rows[found] as number
    const isOld =
      after.ids[place] === before.ids[found] && columns.every(([a, b]) => cellAt(a, old) === cellAt(b, row))
    if (isOld) found++
    return !isOld
  })
  return found === before.rows.length ? added : null
}

export function keepEvents(all: Events, isWanted: (row: number, place: number) => boolean): Events {
  const places = rowsWhere({ ids: all.ids }, (place) => isWanted(all.rows[place] as number, place))
  return {
    events: all.events,
    rows: places.map((place) => all.rows[place] as number),
    ids: takeValues(all.ids, places),
    instants: takeValues(all.instants, places),
  }
}
