import { groupBy, sum } from '../../collections.ts'
import { countTexts, rowsWhere, rowTest, takeRows, takeValues, textAt } from '../../columns/columns.ts'
import { pick } from '../../columns/schema.ts'
import { mapInParallel } from '../../concurrency.ts'
import { type Commit, type Day, daysWithChanges, type Source, sourcesOf } from '../../lake/commit.ts'
import { type ErasedUsers, erasedTest } from '../../lake/erased-users.ts'
import { readDocument, readFile } from '../../lake/files.ts'
import type { PagedMap } from '../../lake/paged-map.ts'
import type { Compaction, EventPart } from '../../lake/parts.ts'
import { afterCompaction, dayOfPart, writeEventPart } from '../../lake/parts.ts'
import { BatchWriter, WorkFile } from '../../lake/work.ts'
import { compareBytes } from '../../order.ts'
import { columnNames, decodeParquet } from '../../parquet/decode.ts'
import type { BatchResult } from '../batches.ts'
import { openPlan, type PlannedBuild } from '../build/build.ts'
import type { Pipeline } from '../pipeline.ts'
import type { Run } from '../run.ts'
import type { DayChanges } from '../work-files.ts'

// Erasing starts with the staged events. The slices and users that are built from them then follow as they
// would after any change, so no other step has to know about erasure.

const PARTS_PER_BATCH = 200
const PARTS_IN_FLIGHT = 4
const LISTED_RAW_FILES = 20
/** A batch reads one column of most of its parts, so it can take many more rows than a batch of slices. */
const BATCH_ROWS_FACTOR = 10

/** A staged part that held erased users' rows, and what is left of it. */
export interface ScrubbedPart {
  day: string
  replaced: Compaction
  /** The rows that were taken out, by raw file. */
  erased: Record<string, number>
}

const PARTS_TO_SCRUB = new WorkFile<EventPart[]>('parts-to-scrub')
const SCRUB_LIST = new WorkFile<{ batches: number }>('scrub-list')
const SCRUBBED_PARTS = new WorkFile<ScrubbedPart[]>('scrubbed-parts')

/** Batches the staged parts that may hold erased users: all of them, or those that this run adds. */
export async function planErasure(pipeline: Pipeline, run: Run): Promise<{ batches: number }> {
  const { lake, limits } = pipeline
  const { draft, erases, events } = (await openPlan(pipeline, run)).plan
  const { days, newParts } = events
  const isNew = new Set(newParts)
  const toScrub = new BatchWriter(lake, run.id, PARTS_TO_SCRUB)
  for await (const [, { parts }] of daysWithChanges(
    lake,
    draft,
    days,
    erases === 'everywhere' ? {} : undefined,
  )) {
    for (const part of parts.filter(({ key }) => erases === 'everywhere' || isNew.has(key))) {
      await toScrub.add(
        part,
        Math.max(1 / PARTS_PER_BATCH, part.rows / (BATCH_ROWS_FACTOR * limits.batchRows)),
      )
    }
  }
  const list = { batches: await toScrub.finish() }
  await SCRUB_LIST.write(lake, run.id, list)
  return list
}

/** Writes again, without their rows, the parts of one batch that hold any erased user. */
export async function eraseRows(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const { lake } = pipeline
  const { schemas, plan, writer } = await openPlan(pipeline, run)
  const schema = schemas.staged.logs
  const isErased = erasedTest(await readDocument<ErasedUsers>(lake, plan.draft.erasedUsers?.key ?? ''))

  async function scrub(part: EventPart): Promise<ScrubbedPart | []> {
    const bytes = await readFile(lake, part.key)
    // This looks at withdrawn rows too, which are in no table but are still in the file.
    const { values } = decodeParquet(pick(schema, 'user_id'), bytes).user_id
    // A field that was dropped may have held an id.
    const hasDroppedField = columnNames(bytes).some((name) => !Object.hasOwn(schema, name))
    if (!hasDroppedField && !values.some((user) => user !== null && isErased(user))) return []
    const events = decodeParquet(schema, bytes)
    const isTheirs = rowTest(events.user_id, isErased)
    const live = rowsWhere(events, (row) => (textAt(events.source, row) as string) in part.sources)
    const kept = live.filter((row) => !isTheirs(row))
    const to = kept.length > 0 ? [await writeEventPart(writer, schema, takeRows(schema, events, kept))] : []
    const erased = Object.fromEntries(countTexts(takeValues(events.source, live.filter(isTheirs))))
    return { day: dayOfPart(part), replaced: { from: [part.key], to }, erased }
  }

  const parts = await PARTS_TO_SCRUB.batch(batch).read(lake, run.id)
  await SCRUBBED_PARTS.batch(batch).write(
    lake,
    run.id,
    (await mapInParallel(parts, scrub, PARTS_IN_FLIGHT)).flat(),
  )
  return {}
}

/** Nothing unless the run erases. */
export async function scrubbedParts({ lake, run, plan }: PlannedBuild): Promise<ScrubbedPart[]> {
  if (!plan.erases) return []
  const { batches } = await SCRUB_LIST.read(lake, run.id)
  return (await SCRUBBED_PARTS.readBatches(lake, run.id, batches)).flat()
}

/** The plan's changes to the days, with the scrubbed parts in place of those that they came from. */
export async function withScrubbedParts(
  stored: PagedMap<Day>,
  changes: DayChanges,
  scrubbed: readonly ScrubbedPart[],
): Promise<DayChanges> {
  const days = { ...changes.days }
  const newParts = new Set(changes.newParts)
  for (const { day, replaced } of scrubbed) {
    const { parts, slices } = days[day] ?? ((await stored.get(day)) as Day)
    days[day] = { parts: afterCompaction(parts, replaced), slices }
    if (replaced.from.some((key) => newParts.has(key))) for (const { key } of replaced.to) newParts.add(key)
  }
  return { days, newParts: [...newParts] }
}

/** Adds the scrubbed rows to their raw files' counts. `ofNewFiles` is how many of them this run has read. */
export async function countErased(
  build: PlannedBuild,
): Promise<Pick<Commit, 'sources' | 'fileTotals'> & { erased: ErasedRecords }> {
  const { lake, limits, plan, writer } = build
  const { draft } = plan
  const scrubbed = await scrubbedParts(build)
  const byFile = groupBy(
    scrubbed.flatMap(({ erased }) => Object.entries(erased)),
    ([file]) => file,
  )
  const files = [...byFile.keys()].sort(compareBytes)
  const sources = sourcesOf(lake, draft)
  const changes = new Map<string, Source>()
  let records = 0
  for (const file of files) {
    const source = (await sources.get(file)) as Source
    const rows = sum(byFile.get(file) ?? [], ([, count]) => count)
    changes.set(file, { ...source, erased: (source.erased ?? 0) + rows })
    records += rows
  }
  const newParts = new Set(plan.events.newParts)
  const inNewParts = scrubbed.filter(({ replaced }) => replaced.from.some((key) => newParts.has(key)))
  const target = { writer, name: 'sources', pageBytes: limits.pageBytes }
  return {
    sources: await sources.update(changes, target),
    fileTotals: { ...draft.fileTotals, erased: draft.fileTotals.erased + records },
    erased: {
      records,
      ofNewFiles: sum(
        inNewParts.flatMap(({ erased }) => Object.values(erased)),
        (rows) => rows,
      ),
      rawFiles: files.slice(0, LISTED_RAW_FILES),
      rawFileCount: files.length,
    },
  }
}

/** The staged records that a run took out. */
export interface ErasedRecords {
  records: number
  ofNewFiles: number
  /** The first of the raw files that they came from. */
  rawFiles: string[]
  rawFileCount: number
}
