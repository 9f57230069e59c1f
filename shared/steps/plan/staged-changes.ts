import { append, packed, sum } from '../../collections.ts'
import { type Commit, countUsers, type Day, daysOf } from '../../lake/commit.ts'
import type { Receipt } from '../../lake/inbox.ts'
import { dayOfPart, type EventPart, keepSources, liveRows, type StagedPart } from '../../lake/parts.ts'
import { shardsFor } from '../../lake/shards.ts'
import { rawKindOf } from '../../tables/registry.ts'
import { MAX_SLICES_PER_BATCH } from '../build/list-slices.ts'
import type { Limits, Pipeline } from '../pipeline.ts'
import type { Actions } from '../run.ts'
import type { Plan, Planned, SongChanges } from '../work-files.ts'
import type { SourceChange } from './choose-readings.ts'

// Which staged rows come and go, and how much work that is.

/** The receipts' parts, each naming only the raw files whose reading in that receipt was chosen. */
export function acceptedParts<Part extends StagedPart>(
  receipts: readonly Receipt[],
  accepted: ReadonlyMap<string, string | undefined>,
  partsOf: (receipt: Receipt) => Part[],
): Part[] {
  return receipts.flatMap((receipt) =>
    keepSources(partsOf(receipt), (key) => accepted.get(key) === receipt.id),
  )
}

export function songChanges(
  { shardRows }: Limits,
  { catalog }: Commit,
  {
    changes,
    added,
    rewritesAll,
    stale,
  }: { changes: readonly SourceChange[]; added: StagedPart[] } & Pick<Plan, 'rewritesAll' | 'stale'>,
): SongChanges | null {
  const replaced = changes.filter(({ before }) => before?.kind === 'songs')
  const withdrawnRows = sum(replaced, ({ before }) => (before ? before.read - before.rejected : 0))
  const isStale = rewritesAll || stale.some((table) => rawKindOf(table) === 'songs')
  if (!isStale && added.length === 0 && withdrawnRows === 0) return null
  const keptRows =
    sum(
      catalog.flatMap(({ records }) => records),
      (file) => file.rows,
    ) - withdrawnRows
  return {
    added: packed(added, (part) => part.rows, shardRows),
    withdrawn: replaced.map(({ key }) => key),
    withdrawsAll: keptRows === 0,
    isStale,
    // Only a rewrite joins shards, so that a catalog near the limit is not cut and joined again and again.
    shards: Math.max(shardsFor(keptRows + sum(added, liveRows), shardRows), rewritesAll ? 1 : catalog.length),
  }
}

/** The days that gain or lose staged rows, with their new parts and, as yet, their old slices. */
export async function changedDays(
  { lake }: Pipeline,
  base: Commit,
  changes: readonly SourceChange[],
  added: readonly EventPart[],
): Promise<Record<string, Day>> {
  const withdrawn = new Set(changes.map(({ key }) => key))
  const addedByDay = new Map(changes.flatMap(({ before }) => before?.days ?? []).map((day) => [day, []]))
  for (const part of added) append<EventPart, string>(addedByDay, dayOfPart(part), part)

  const stored = daysOf(lake, base)
  const days: Record<string, Day> = {}
  for (const name of [...addedByDay.keys()].sort()) {
    const { parts = [], slices = [] } = (await stored.get(name)) ?? {}
    const kept = keepSources(parts, (key) => !withdrawn.has(key))
    days[name] = { parts: [...kept, ...(addedByDay.get(name) ?? [])], slices }
  }
  return days
}

/** A run is small if it has about one batch of slices to build, and nothing else that could need a fan-out. */
export function sizeOf(
  { draft, stale, upgrades, erases, songs, events }: Omit<Plan, 'planned'>,
  request: Actions,
  { sliceRows, batchRows, shardRows }: Limits,
): Pick<Planned, 'isSmall' | 'changesShards' | 'shards' | 'newSongs'> {
  const days = Object.values(events.days)
  const rows = sum(
    days.flatMap(({ parts }) => parts),
    liveRows,
  )
  const isOneBatch = days.length <= MAX_SLICES_PER_BATCH && rows <= (days.length > 1 ? batchRows : sliceRows)
  const hasFewUsers = draft.users.shards === 1 && countUsers(draft) <= shardRows
  const { shards = 0, added = [] } = songs ?? {}
  return {
    isSmall:
      isOneBatch &&
      stale.length === 0 &&
      !request.rebuild &&
      !upgrades &&
      !erases &&
      !songs &&
      !request.days &&
      hasFewUsers,
    changesShards: shards > 1,
    shards,
    newSongs: added.length,
  }
}
