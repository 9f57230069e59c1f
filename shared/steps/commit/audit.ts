import { sum } from '../../collections.ts'
import { type AnyColumns, cellAt, rowsWhere, type Vector } from '../../columns/columns.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import { type Commit, type Day, daysOf, filesOfUsers, rowCounts } from '../../lake/commit.ts'
import { readColumns } from '../../lake/files.ts'
import { liveRows } from '../../lake/parts.ts'
import { shardsWithin } from '../../lake/shards.ts'
import type { Store } from '../../storage/store.ts'
import { type DayTable, describeTable, tablesOfKind } from '../../tables/registry.ts'
import type { BatchResult } from '../batches.ts'
import { openBuild } from '../build/build.ts'
import type { Pipeline } from '../pipeline.ts'
import type { Run } from '../run.ts'
import { BUILT_SLICES, CANDIDATE, SLICE_LIST } from '../work-files.ts'
import { auditShard } from './audit-shard.ts'
import { auditSlices } from './audit-slices.ts'
import { auditedColumns, check } from './check.ts'

// The audit reads back what was stored, rather than trust the steps' own counts. It covers what changed:
// the rest passed when it was committed.

/** Checks the batch of slices, the shard of the users and the shard of the catalog that have this number, if any do. */
export async function auditBatch(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const { lake } = pipeline
  const [{ previous }, next, { batches }] = await allOf(
    openBuild(pipeline, run),
    CANDIDATE.read(lake, run.id),
    SLICE_LIST.read(lake, run.id),
  )
  const built = batch < batches ? await BUILT_SLICES.batch(batch).read(lake, run.id) : []
  await allOf(
    auditShard(lake, previous, next, 'catalog', { index: batch, count: next.catalog.length }),
    mapInParallel(shardsWithin({ index: batch, count: next.users.shards }, filesOfUsers(next)), (shard) =>
      auditShard(lake, previous, next, 'users', shard),
    ),
    auditSlices(lake, next, built),
  )
  return {}
}

/** Checks that every record read is accounted for. */
export async function auditTotals(lake: Store, base: Commit, next: Commit): Promise<void> {
  const { read, rejected, erased } = next.fileTotals
  const accepted = read - rejected - erased
  const songRecords = next.catalog.flatMap(({ records }) => records)
  const stored = next.sliceTotals.events + sum(songRecords, (file) => file.rows)
  check(stored === accepted, `${accepted} records were accepted, but ${stored} are stored`)

  // No shard can see whether another has one of its songs too, under another artist.
  const songs = sum(next.catalog, (shard) => shard.songs)
  for (const table of tablesOfKind('song')) {
    const rows = rowCounts(next)[table]
    check(songs === rows, `the records are of ${songs} songs, but ${table} has ${rows} rows`)
  }

  for await (const { name, after } of daysOf(lake, next).changesSince(daysOf(lake, base))) {
    const staged = sum(after?.parts ?? [], liveRows)
    const sliced = sum(after?.slices ?? [], (slice) => slice.counts.events)
    check(staged === sliced, `${name} has ${staged} staged events, but its slices took ${sliced}`)
    for (const table of tablesOfKind('day') as DayTable[]) await auditCombined(lake, table, name, after)
  }
}

/** The references of its rows were checked slice by slice. */
async function auditCombined(
  lake: Store,
  table: DayTable,
  name: string,
  day: Day | undefined,
): Promise<void> {
  const file = day?.combined?.[table] ?? null
  const stored: AnyColumns = await readColumns(lake, auditedColumns(table), file)
  const key = describeTable(table).key.map((column) => stored[column] as Vector)
  const keys = new Set(rowsWhere(stored).map((row) => key.map((column) => cellAt(column, row)).join('\0')))
    .size
  check(keys === (file?.rows ?? 0), `${table} of ${name} has ${keys} keys in ${file?.rows} rows`)
}
