import { isDeepStrictEqual } from 'node:util'
import { sum } from '../../collections.ts'
import {
  at,
  concatRows,
  countRows,
  type Numbers,
  rowsWhere,
  takeValues,
  textAt,
} from '../../columns/columns.ts'
import type { Slice } from '../../lake/commit.ts'
import type { EventPart } from '../../lake/parts.ts'
import { joinParts, type LivePart, readSpan } from '../../lake/read-parts.ts'
import { SHOWS_FIRST_PLAY } from '../../tables/build.ts'
import { type Conflict, findConflicts } from '../../tables/duplicates.ts'
import { type Exclusions, exclusionTest } from '../../tables/exclusion.ts'
import type { UserSummary } from '../../tables/records.ts'
import { addedEvents, type Distinct, keepEvents, resolveEvents } from '../../tables/resolve.ts'
import type { Schemas } from '../../tables/schemas.ts'
import type { Events } from '../../tables/table.ts'
import { extendSummary } from '../../tables/user-summary.ts'
import type { Pipeline } from '../pipeline.ts'
import type { BuiltSlice, SliceTask } from '../work-files.ts'
import { layersToKeep, partsOutside, readContext } from './layers.ts'

/** A slice or a layer, worked out but for its songs. */
export interface Draft
  extends Distinct,
    Pick<BuiltSlice, 'beneath' | 'duplicates' | 'newDuplicates' | 'newRejected'> {
  task: SliceTask
  staged: LivePart[]
  /** Of those, in order. */
  instants: Numbers
  users: UserSummary
  /** The instants at which it has plays and something beneath it has too. */
  taken: Set<number>
  excluded: number
  conflicts: Conflict[]
  crowded: number[]
}

/** Appends if it can, and else builds the whole slice. `null` if it has no events to add. */
export async function draftSlice(build: Drafting, task: SliceTask): Promise<Draft | null> {
  const { lake, limits, schemas } = build
  const { parts, span, standing } = task
  const read = (own: readonly EventPart[]): Promise<LivePart[]> =>
    readSpan(lake, schemas.staged.logs, own, span)
  const lacking = new Set(partsOutside(standing, parts))
  const added = await read([...lacking])
  if (added.length === 0) return null
  async function draftOn(beneath: Slice[]): Promise<Draft | null> {
    const above = await read(partsOutside(beneath, parts).filter((part) => !lacking.has(part)))
    return draft(build, task, beneath, [...above, ...added])
  }
  const kept = layersToKeep(
    standing,
    sum(added, ({ live }) => live),
    limits,
  )
  // Against all layers even before a merge, since a warehouse keeps the merged ones' rows as they are.
  const layer = kept.length > 0 ? await draftOn(standing) : null
  const merged = layer && kept.length < standing.length ? await draftOn(kept) : layer
  return merged ?? draftOn([])
}

export interface Drafting extends Pick<Pipeline, 'lake' | 'limits'> {
  schemas: Schemas
  exclude: Exclusions
}

/**
 * Resolves the events around the new ones with those and without, and takes the difference. `null` if that is more
 * than an addition.
 */
async function draft(
  { lake, schemas, exclude }: Drafting,
  task: SliceTask,
  beneath: Slice[],
  staged: LivePart[],
): Promise<Draft | null> {
  const [schema, values] = [schemas.staged.logs, schemas.records.logs]
  const own = joinParts(schema, staged)
  const context = await readContext(lake, schema, { beneath, parts: task.parts }, own)
  const oldRows = countRows(context.events)
  const events = oldRows > 0 ? concatRows(schema, [context.events, own]) : own
  const newParts = new Set(task.newParts)
  const newSources = new Set(
    task.parts.flatMap(({ key, sources = {} }) => (newParts.has(key) ? Object.keys(sources) : [])),
  )
  const before = resolveEvents(values, events, rowsWhere(context.events))
  const after = resolveEvents(values, events, rowsWhere(events), newSources)
  const conflicts = findConflicts(values, events, after.losses)
  const [plays, others] = [
    addedEvents(values, before.plays, after.plays),
    addedEvents(values, before.others, after.others),
  ]
  if (!plays || !others) return null
  // Only now, so that excluding an event moves no other's id.
  const isExcluded = exclusionTest(exclude, schemas, plays.events)
  const included = (all: Events): Events => (isExcluded ? keepEvents(all, (row) => !isExcluded(row)) : all)
  const kept = { plays: included(plays), others: included(others) }
  const wasExcluded = oldRows > 0 ? exclusionTest(exclude, schemas, before.plays.events) : null
  const taken = new Set(keepEvents(before.plays, (row) => !wasExcluded?.(row)).instants)
  const changesMore =
    after.crowded.length > 0 ||
    !isDeepStrictEqual(conflicts, findConflicts(values, events, before.losses)) ||
    (SHOWS_FIRST_PLAY && taken.size > 0 && kept.plays.instants.some((instant) => taken.has(instant)))
  if (beneath.length > 0 && changesMore) return null

  const { users, since } = context.unsettled
  const winnerOf = new Map(isExcluded ? after.losses : [])
  const isSighting = (row: number): boolean =>
    (row >= oldRows || (at(events.ts, row) >= since && users.has(textAt(events.user_id, row)))) &&
    !isExcluded?.(winnerOf.get(row) ?? row)
  return {
    ...kept,
    task,
    beneath,
    staged,
    instants: after.crowded.length > 0 || oldRows > 0 ? own.ts.toSorted() : takeValues(events.ts, after.rows),
    taken,
    users: extendSummary(context.known, events, after.rows.filter(isSighting), context.unsettled),
    excluded: plays.rows.length + others.rows.length - kept.plays.rows.length - kept.others.rows.length,
    conflicts: beneath.length > 0 ? [] : conflicts,
    crowded: after.crowded,
    duplicates: after.losses.length - before.losses.length,
    newDuplicates: after.newDuplicates,
    newRejected: after.newCrowded,
  }
}
