import { isDeepStrictEqual } from 'node:util'
import { collect, groupBy, sum } from '../collections.ts'
import { ConflictError, nullIfDamaged, PipelineError } from '../errors.ts'
import {
  changesBetween,
  type PartitionChange,
  type RowChange,
  rowChangeOf,
  type TableFile,
} from '../lake/changes.ts'
import { type Commit, EMPTY_COMMIT, rowCounts } from '../lake/commit.ts'
import { readCommit } from '../lake/commits.ts'
import { EMBEDDED, type Head, mustClear, type Output, withOutput } from '../lake/head.ts'
import { updateAsHolder } from '../lake/lease.ts'
import type { Store } from '../storage/store.ts'
import { regionsOf, spanOf } from '../warehouse/regions.ts'
import { type WarehouseTable, warehouseTablesOf } from '../warehouse/tables.ts'
import type { Moved, Replacement, Warehouse } from '../warehouse/warehouse.ts'
import type { Pipeline } from './pipeline.ts'
import { holdLease, type Run } from './run.ts'

export interface Loaded {
  /** `unfinished` if the deadline came first. Readers see no change yet, and the next call goes on. */
  mode: 'unchanged' | 'incremental' | 'full' | 'unfinished'
  rows: number
  /** What the warehouse could not take, with the remedy. */
  warnings?: string[]
}

export interface LoadOptions {
  /** Asks the warehouse whatever the lake has recorded, and then leaves no trace there of removed rows. */
  purge?: boolean
}

const UNCHANGED: Loaded = { mode: 'unchanged', rows: 0 }
const UNFINISHED: Loaded = { mode: 'unfinished', rows: 0 }

/** The step: loads the pipeline's warehouse, if it has one, and clears it of users who were erased since. */
export async function loadWarehouse(
  pipeline: Pipeline,
  run: Run,
): Promise<{ loaded: Loaded | null; isUnfinished: boolean }> {
  const warehouse = await pipeline.openWarehouse(run.id)
  if (!warehouse) return { loaded: null, isUnfinished: false }
  try {
    const place = warehouse.id ?? EMBEDDED
    const head = await holdLease(pipeline, run)
    const purge = mustClear(head, place)
    const loaded = await load(pipeline, run, warehouse, { purge })
    const isUnfinished = loaded.mode === 'unfinished'
    // Each machine has its own embedded warehouse for a lake on S3. One from before the erasure is loaded in full.
    if (!purge && head.erasure && place === EMBEDDED && loaded.mode === 'full') await warehouse.purge?.()
    if (purge && !isUnfinished) await record(pipeline.lake, run, place, { clearOf: head.erasure?.revision })
    return { loaded, isUnfinished }
  } finally {
    await warehouse.close()
  }
}

/** Brings a warehouse from the commit that it holds to the current one, in one transaction. */
export async function load(
  pipeline: Pipeline,
  run: Run,
  warehouse: Warehouse,
  { purge = false }: LoadOptions = {},
): Promise<Loaded> {
  if (!purge && (await hasNothingNew(pipeline, run, warehouse))) return UNCHANGED
  try {
    return await attempt(pipeline, run, warehouse, purge)
  } catch (error) {
    if (!(error instanceof ConflictError)) throw error
    // A loader that was given up for dead has finished after all. Go on from where it left the ledger.
    return attempt(pipeline, run, warehouse, purge)
  }
}

/** Goes by the lake's own record, since asking would wake a warehouse that bills by the minute. */
async function hasNothingNew(pipeline: Pipeline, run: Run, { id }: Warehouse): Promise<boolean> {
  if (id === undefined) return false
  const { commit, outputs } = await holdLease(pipeline, run)
  return commit === null || (outputs[id]?.commit === commit && !wantsRefill(run))
}

async function attempt(pipeline: Pipeline, run: Run, warehouse: Warehouse, purge: boolean): Promise<Loaded> {
  const resumed = await warehouse.resume?.()
  if (resumed === 'unfinished') return UNFINISHED
  // The ledger before the head: a loader that stalls then expects a commit that is gone, and cannot go back.
  const from = await warehouse.heldCommit()
  const { commit: to, outputs } = await holdLease(pipeline, run)
  const { id } = warehouse
  if (to !== null && id !== undefined && !(id in outputs)) await record(pipeline.lake, run, id, {})
  // A reload that was committed between two calls must not start over.
  const refill = wantsRefill(run) && !resumed
  const loaded = to === null ? UNCHANGED : await move(pipeline, warehouse, { from, to, refill })
  if (loaded === UNFINISHED) return loaded
  // Before the record, so that after a failure here the next run comes back to finish it.
  if (to !== null) await warehouse.tidy?.()
  if (purge) await warehouse.purge?.()
  // A load that left something out does not count, so that every run asks the warehouse until one is whole.
  if (to !== null && id !== undefined)
    await record(pipeline.lake, run, id, { commit: loaded.warnings ? null : to })
  return { ...loaded, ...resumed }
}

/** Loads a commit into an empty warehouse that nothing else uses, and so needs no lease. */
export async function fill(lake: Store, warehouse: Warehouse, commit: string): Promise<void> {
  const unhurried = { lake, clock: Date, deadline: Number.POSITIVE_INFINITY }
  await move(unhurried, warehouse, { from: null, to: commit, refill: true })
}

async function move(
  pipeline: Pick<Pipeline, 'lake' | 'clock' | 'deadline'>,
  warehouse: Warehouse,
  { from, to, refill }: { from: string | null; to: string; refill: boolean },
): Promise<Loaded> {
  const { lake } = pipeline
  const current = await readCommit(lake, to)
  const wanted = Object.values(warehouseTablesOf(current.settings.fields))
  const { tables = wanted, needsRefill = false, warnings = [] } = (await warehouse.adapt?.(wanted)) ?? {}
  const remarks = warnings.length > 0 && { warnings }
  const isFull = from === null || refill || needsRefill
  if (from === to && !isFull) return { ...UNCHANGED, ...remarks }
  const since = isFull ? null : await changesSince(lake, from, current)
  const changes = groupBy(
    since ?? (await collect(changesBetween(lake, EMPTY_COMMIT, current))),
    (c) => c.table,
  )

  const replacements: Replacement[] = []
  let rows = 0
  for (const table of tables) {
    const own = changes.get(table.source) ?? []
    if (since && own.length === 0) continue
    const rowChanges = own.map(rowChangeOf)
    const filesOf = (kind: keyof RowChange): TableFile[] => rowChanges.flatMap((change) => change[kind])
    const landed = await land(pipeline, warehouse, table, filesOf('added'))
    if (landed === null) return UNFINISHED
    rows += landed
    replacements.push({
      table,
      regions: since ? regionsOf(filesOf('dropped')) : 'all',
      held: spanOf(filesOf('merged')),
    })
  }
  const moved: Moved = { mode: since ? 'incremental' : 'full', rows }
  const outcome = await warehouse.advance({ from, to, replacements, rowCounts: rowCounts(current), moved })
  return outcome === 'unfinished' ? UNFINISHED : { ...moved, ...remarks }
}

function wantsRefill({ request }: Run): boolean {
  return Boolean(request.reload || request.rebuild)
}

function record(lake: Store, run: Run, place: string, change: Partial<Output>): Promise<Head> {
  return updateAsHolder(lake, run.id, (head) => withOutput(head, place, change))
}

/** `null` if the warehouse holds a commit that this lake no longer has, never had, or had with other columns. */
function changesSince(lake: Store, held: string, current: Commit): Promise<PartitionChange[] | null> {
  return readCommit(lake, held)
    .then((earlier) =>
      isDeepStrictEqual(columnsOf(earlier), columnsOf(current))
        ? collect(changesBetween(lake, earlier, current))
        : null,
    )
    .catch(nullIfDamaged)
}

function columnsOf({ tables }: Commit): unknown {
  return Object.values(tables).map(({ columns }) => columns)
}

async function land(
  { clock, deadline }: Pick<Pipeline, 'clock' | 'deadline'>,
  warehouse: Warehouse,
  table: WarehouseTable,
  files: readonly TableFile[],
): Promise<number | null> {
  const expected = sum(files, (file) => file.rows)
  const landed = await warehouse.land(table, files, () => clock.now() >= deadline)
  if (landed === null || landed === expected) return landed
  throw new PipelineError(
    `${table.name} received ${landed} rows where the lake has ${expected}, so the warehouse was left as it was.`,
  )
}
