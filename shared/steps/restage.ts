import { EVENT_SPAN, type Span } from '../calendar.ts'
import { groupBy, packed, sum } from '../collections.ts'
import { at, rowsWhere } from '../columns/columns.ts'
import { placeOf } from '../columns/sorted.ts'
import { allOf, mapInParallel } from '../concurrency.ts'
import { type Day, daysWithChanges } from '../lake/commit.ts'
import type { PagedMap } from '../lake/paged-map.ts'
import { dayOfPart, type EventPart, type ListedPart, writeInOrder } from '../lake/parts.ts'
import { joinParts, PARTS_IN_FLIGHT, readSpan } from '../lake/read-parts.ts'
import { BatchWriter, WorkFile } from '../lake/work.ts'
import type { BatchResult } from './batches.ts'
import { openPlan, type PlannedBuild } from './build/build.ts'
import { type Cut, cutDay, weightOf } from './build/cut-day.ts'
import { eraserFor, type Scrubbed } from './erase/rows.ts'
import type { Limits, Pipeline } from './pipeline.ts'
import type { Run } from './run.ts'
import type { DayChanges } from './work-files.ts'

// Before the build, staged events are written again for one of two reasons: to take erased users out, or to cut
// events that are out of order along their day's slices. The slices then follow as they would after any change.

const PARTS_PER_BATCH = 200

/** Erasing reads one column of most parts, so a batch can take many more rows than a batch of slices. */
const ERASED_ROWS_FACTOR = 10

/** The next slice reads a part too, but when more do, the work would grow with the square of the day. */
const MAX_READERS = 2

/** Sorting pays once the slices would read this many slices' worth of rows from such parts. */
const MAX_SCATTERED_SLICES = 8

/** Some parts of one day. With `spans` they are cut along those, and without they lose the erased users. */
interface Job {
  parts: EventPart[]
  spans?: Span[]
}

/** The keys of some parts, and what is left of them. */
export interface Restaged extends Scrubbed {
  day: string
  from: string[]
}

const JOBS = new WorkFile<Job[]>('parts-to-restage')
const JOB_LIST = new WorkFile<{ batches: number }>('restage-list')
const RESTAGED = new WorkFile<Restaged[]>('restaged-parts')

/** Takes the cuts of one day. */
export function scatteredParts(cuts: readonly Cut[], limits: Limits): EventPart[] {
  const readers = groupBy(
    cuts.flatMap(({ parts }) => parts),
    (part) => part,
  )
  const scattered = [...readers].filter(([, reads]) => reads.length > MAX_READERS)
  const read = sum(scattered, ([part, reads]) => weightOf(part, limits) * reads.length)
  return read > MAX_SCATTERED_SLICES * limits.sliceRows ? scattered.map(([part]) => part) : []
}

/** Batches the parts that may hold erased users if the run erases, and else those that are out of order. */
export async function planRestaging(pipeline: Pipeline, run: Run): Promise<{ batches: number }> {
  const { lake, limits } = pipeline
  const { draft, erases, events } = (await openPlan(pipeline, run)).plan
  const isNew = new Set(events.newParts)
  const jobs = new BatchWriter(lake, run.id, JOBS)
  const range = erases === 'everywhere' ? {} : undefined
  for await (const [day, { parts }] of daysWithChanges(lake, draft, events.days, range)) {
    if (erases) {
      for (const part of parts.filter(({ key }) => erases === 'everywhere' || isNew.has(key))) {
        const share = weightOf(part, limits) / (ERASED_ROWS_FACTOR * limits.batchRows)
        await jobs.add({ parts: [part] }, Math.max(1 / PARTS_PER_BATCH, share))
      }
      continue
    }
    const cuts = cutDay(day, parts, limits)
    // New and old parts stay apart, since a run counts the duplicates among its new rows.
    for (const alike of groupBy(scatteredParts(cuts, limits), ({ key }) => isNew.has(key)).values()) {
      for (const own of packed(alike, (part) => weightOf(part, limits), limits.sliceRows))
        await jobs.add({ parts: own, spans: cuts.map(({ span }) => span) }, 1)
    }
  }
  const list = { batches: await jobs.finish() }
  await JOB_LIST.write(lake, run.id, list)
  return list
}

export async function restage(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const { lake } = pipeline
  const [build, jobs] = await allOf(openPlan(pipeline, run), JOBS.batch(batch).read(lake, run.id))
  const erase = build.plan.erases ? await eraserFor(build) : null
  async function perform({ parts, spans = [] }: Job): Promise<Restaged | []> {
    const first = parts[0] as EventPart
    const result = erase ? await erase(first) : { to: await cutAlong(build, parts, spans), erased: {} }
    return result ? { day: dayOfPart(first), from: parts.map(({ key }) => key), ...result } : []
  }
  const restaged = await mapInParallel(jobs, perform, PARTS_IN_FLIGHT)
  await RESTAGED.batch(batch).write(lake, run.id, restaged.flat())
  return {}
}

/** The spans are in order, and between them they hold every event. */
async function cutAlong(
  { lake, limits, schemas, writer }: PlannedBuild,
  parts: EventPart[],
  spans: Span[],
): Promise<ListedPart[]> {
  const schema = schemas.staged.logs
  const read = await readSpan(lake, schema, parts, EVENT_SPAN)
  const events = joinParts(schema, read)
  const ends = Float64Array.from(spans, ({ end }) => end - 1)
  const bySpan = groupBy(rowsWhere(events), (row) => placeOf(ends, at(events.ts, row)))
  const write = (rows: number[]): Promise<ListedPart[]> =>
    writeInOrder(writer, schema, events, limits.partRows, rows)
  return (await mapInParallel(bySpan.values(), write, PARTS_IN_FLIGHT)).flat()
}

export async function restagedParts({ lake, run, plan }: PlannedBuild): Promise<Restaged[]> {
  if (!plan.planned.restages) return []
  const { batches } = await JOB_LIST.read(lake, run.id)
  return (await RESTAGED.readBatches(lake, run.id, batches)).flat()
}

/** The plan's changes to the days, with the restaged parts in place of those that they came from. */
export async function withRestagedParts(
  stored: PagedMap<Day>,
  changes: DayChanges,
  restaged: readonly Restaged[],
): Promise<DayChanges> {
  const days = { ...changes.days }
  const newParts = new Set(changes.newParts)
  for (const { day, from, to } of restaged) {
    const { parts, slices } = days[day] ?? ((await stored.get(day)) as Day)
    const gone = new Set(from)
    days[day] = { parts: [...parts.filter(({ key }) => !gone.has(key)), ...to], slices }
    if (from.some((key) => newParts.has(key))) for (const { key } of to) newParts.add(key)
  }
  return { ...changes, days, newParts: [...newParts] }
}
