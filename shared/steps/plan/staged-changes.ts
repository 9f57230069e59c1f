import { groupBy, packed, sum } from '../../collections.ts'
import { mapInParallel } from '../../concurrency.ts'
import { nullIfDamaged } from '../../errors.ts'
import { type Commit, countUsers, type Day, daysOf, type Moment } from '../../lake/commit.ts'
import { weigh } from '../../lake/files.ts'
import type { Receipt } from '../../lake/inbox.ts'
import {
  dayOfPart,
  type EventPart,
  keepSources,
  liveRows,
  type StagedPart,
  withSources,
} from '../../lake/parts.ts'
import { shardsFor } from '../../lake/shards.ts'
import { rawKindOf } from '../../tables/registry.ts'
import { quietDays } from '../build/layers.ts'
import { outlineDay, shareOfBatch } from '../build/list-slices.ts'
import type { Limits, Pipeline } from '../pipeline.ts'
import { scatteredParts } from '../restage.ts'
import type { Actions } from '../run.ts'
import type { DayChanges, Plan, Planned, SongChanges } from '../work-files.ts'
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
  { shardRows, wideBytes }: Limits,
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
  const records = catalog.flatMap((shard) => shard.records)
  const keptRows = sum(records, (file) => file.rows) - withdrawnRows
  const most = { rows: shardRows, bytes: wideBytes }
  const keptWeight = keptRows && sum(records, (file) => weigh(file, most)) - withdrawnRows
  const weight = keptWeight + sum(added, (part) => weigh(part, most, liveRows(part)))
  return {
    added: packed(added, (part) => weigh(part, most), shardRows),
    withdrawn: replaced.map(({ key }) => key),
    withdrawsAll: keptRows === 0,
    isStale,
    // Only a rewrite joins shards, so that a catalog near the limit is not cut and joined again and again.
    shards: Math.max(shardsFor(weight, shardRows), rewritesAll ? 1 : catalog.length),
  }
}

/** The days that gain or lose staged rows or have gone quiet, with their new parts and, as yet, their old slices. */
export async function changedDays(
  { lake }: Pipeline,
  base: Commit,
  changes: readonly SourceChange[],
  added: readonly EventPart[],
  { now, rebuild }: { now: Moment; rebuild?: boolean },
): Promise<DayChanges> {
  const withdrawn = new Set(changes.map(({ key }) => key))
  const losing = new Set(changes.flatMap(({ before }) => before?.days ?? []))
  const addedByDay = groupBy(added, dayOfPart)
  const quiet = quietDays(base, now).filter((day) => !addedByDay.has(day))
  async function withdraw(part: EventPart): Promise<EventPart[]> {
    // A rebuild does without a part whose rows and list are both lost. `salvage` has taken it out of the counts.
    const listed = await withSources(lake, part).catch((error) =>
      rebuild ? nullIfDamaged(error) : Promise.reject(error),
    )
    const kept = keepSources(listed ? [listed] : [], (key) => !withdrawn.has(key))
    return sum(kept, liveRows) === part.rows ? [part] : kept
  }
  const stored = daysOf(lake, base)
  const days: Record<string, Day> = {}
  for (const name of [...new Set([...losing, ...addedByDay.keys(), ...quiet])].sort()) {
    const { parts = [], slices = [] } = (await stored.get(name)) ?? {}
    const kept = losing.has(name) ? (await mapInParallel(parts, withdraw)).flat() : parts
    days[name] = { parts: [...kept, ...(addedByDay.get(name) ?? [])], slices }
  }
  return { days, newParts: added.map(({ key }) => key), quiet }
}

/** A run is small if it has about one batch of slices to build, and nothing else that could need a fan-out. */
export function sizeOf(
  { draft, stale, upgrades, erases, songs, events }: Omit<Plan, 'planned'>,
  request: Actions,
  limits: Limits,
): Pick<Planned, 'isSmall' | 'restages' | 'changesShards' | 'shards' | 'newSongs'> {
  const days = Object.entries(events.days).map(([name, day]) => outlineDay(name, day, events, limits))
  const due = days.flat().filter(({ added }) => added.length > 0)
  const isOneBatch = due.length <= 1 || sum(due, (outline) => shareOfBatch(outline, limits)) <= 1
  const restages = erases !== null || days.some((cuts) => scatteredParts(cuts, limits).length > 0)
  const hasFewUsers = draft.users.shards === 1 && countUsers(draft) <= limits.shardRows
  const { shards = 0, added = [] } = songs ?? {}
  return {
    isSmall:
      isOneBatch &&
      stale.length === 0 &&
      !request.rebuild &&
      !upgrades &&
      !restages &&
      !songs &&
      !request.days &&
      hasFewUsers,
    restages,
    changesShards: shards > 1,
    shards,
    newSongs: added.length,
  }
}
