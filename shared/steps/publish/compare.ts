import { pMapIterable } from 'p-map'
import { collect } from '../../collections.ts'
import { allOf, begun, mapInParallel } from '../../concurrency.ts'
import { nullIfDamaged } from '../../errors.ts'
import { startAfterBoot, trustedBefore } from '../../lake/checks.ts'
import { EMPTY_COMMIT } from '../../lake/commit.ts'
import { readCommit } from '../../lake/commits.ts'
import { type Head, isPublishOwed } from '../../lake/head.ts'
import { updateAsHolder } from '../../lake/lease.ts'
import { BatchWriter } from '../../lake/work.ts'
import type { Store } from '../../storage/store.ts'
import type { Pipeline } from '../pipeline.ts'
import { holdLease, type Run } from '../run.ts'
import { finishPublish } from './apply.ts'
import { findRepairs } from './check.ts'
import { type Edit, type Edits, REMOVALS, type Standing, WRITES } from './edits.ts'
import { type Job, jobsSince } from './jobs.ts'

const EDITS_PER_BATCH = 1000
/** A copy can be a slice of many megabytes, where an artist's songs are a kilobyte. */
const COPIES_PER_BATCH = 50
const PARTITIONS_IN_FLIGHT = 8

export interface PublishPlan {
  hasEdits: boolean
  /** How many batches there are of each. */
  removals: number
  writes: number
}

/** Lists the edits that bring `tables/` and `rejects/` in line with the current commit. */
export async function planPublish(pipeline: Pipeline, run: Run): Promise<PublishPlan> {
  const { lake } = pipeline
  const head = await headToPublish(pipeline, run)
  const removals = new BatchWriter(lake, run.id, REMOVALS)
  const writes = new BatchWriter(lake, run.id, WRITES)
  if (isPublishOwed(head)) {
    for await (const edits of findEdits(lake, head, run.request.rebuild ?? false)) {
      for (const edit of edits.removals) await removals.add(edit, shareOfBatch(edit))
      for (const edit of edits.writes) await writes.add(edit, shareOfBatch(edit))
    }
  }
  const counts = await allOf(removals.finish(), writes.finish())
  const batches = { removals: counts[0], writes: counts[1] }
  const hasEdits = batches.removals + batches.writes > 0
  // With no file to change, finishing here spares an idle run three steps.
  if (!hasEdits && isPublishOwed(head)) await finishPublish(pipeline, run)
  return { hasEdits, ...batches }
}

async function headToPublish(pipeline: Pipeline, run: Run): Promise<Head> {
  const { lake, clock } = pipeline
  const head = await holdLease(pipeline, run)
  const [bootedAt, now] = [lake.bootedAt?.(), clock.now()]
  if (bootedAt === undefined) return head
  return updateAsHolder(lake, run.id, ({ checks }) => ({ checks: startAfterBoot(checks, bootedAt, now) }))
}

/** What the commit changed, and then whatever else a check finds. */
async function* findEdits(lake: Store, head: Head, rebuild: boolean): AsyncGenerator<Edits> {
  const [current, earlier] = await allOf(
    readCommit(lake, head.commit),
    mapInParallel(head.superseded, ({ commit }) => readCommit(lake, commit)).catch(nullIfDamaged),
  )
  const knownJobs =
    earlier &&
    (await jobsSince(lake, rebuild ? [...earlier, EMPTY_COMMIT] : earlier, current).catch(nullIfDamaged))
  // With the past unknown, only a check can find the partitions that are gone.
  const mustCheck = !knownJobs || rebuild || head.checks.startedAt !== undefined
  const jobs = knownJobs ?? (await jobsSince(lake, [null], current))
  const planned = new Set<string>()
  const begin = async ({ prefix, edits }: Job): Promise<AsyncIterable<Edits>> =>
    begun(edits(await standing(lake, prefix)))
  for await (const job of pMapIterable(jobs, begin, { concurrency: PARTITIONS_IN_FLIGHT })) {
    for await (const edits of job) {
      if (mustCheck) for (const { key } of [...edits.removals, ...edits.writes]) planned.add(key)
      yield edits
    }
  }

  if (!mustCheck) return
  for await (const edit of findRepairs(lake, current, trustedBefore(head.checks))) {
    if (planned.has(edit.key)) continue
    yield edit.content ? { removals: [], writes: [edit] } : { removals: [edit], writes: [] }
  }
}

async function standing(lake: Store, prefix: string): Promise<Standing> {
  return new Map((await collect(lake.list(prefix))).map(({ key, version }) => [key, version]))
}

function shareOfBatch({ content }: Edit): number {
  const isLarge = content && ('copyOf' in content || content.songs.layout === 'year')
  return 1 / (isLarge ? COPIES_PER_BATCH : EDITS_PER_BATCH)
}
