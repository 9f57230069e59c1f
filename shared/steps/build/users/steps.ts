import { allOf } from '../../../concurrency.ts'
import type { Commit } from '../../../lake/commit.ts'
import { WHOLE } from '../../../lake/shards.ts'
import { WorkFile } from '../../../lake/work.ts'
import { USER_SUMMARY } from '../../../tables/user-summary.ts'
import type { BatchResult } from '../../batches.ts'
import type { Pipeline } from '../../pipeline.ts'
import { holdLease, type Run } from '../../run.ts'
import { CANDIDATE } from '../../work-files.ts'
import { openBuild, openPlan } from '../build.ts'
import { type Counted, gather } from '../gather.ts'
import { listPieces, writePieces } from '../pieces.ts'
import { planReplay, type Replay } from './replay.ts'
import { type BuiltUsers, mergeFiles, replayShard, withUsers } from './shard.ts'

export interface Gathered extends Counted {
  /** If so, the users are still to be built, in this many shards and from this many batches of summaries. */
  isSharded: boolean
  shards: number
  summaries: number
  /** How many batches the audit has. */
  audits: number
}

/** The next commit, but for its users. */
const GATHERED = new WorkFile<{ next: Commit; replay: Replay }>('gathered')
const BUILT_USERS = new WorkFile<BuiltUsers>('user-shard')

/** Gathers what was built so far into the next commit, and builds the users if they are few. */
export async function buildUsers(pipeline: Pipeline, run: Run): Promise<Gathered> {
  const { lake } = pipeline
  const build = await openPlan(pipeline, run)
  const { next, changes, batches, users, counted } = await gather(build)
  const replay = await planReplay(build, next, changes, users)
  const { shards = 0, batches: summaries = [] } = replay ?? {}
  if (replay && shards > 1) await GATHERED.write(lake, run.id, { next, replay })
  else {
    const whole = replay && withUsers(next, replay, [await replayShard(build, replay, WHOLE, summaries)])
    await CANDIDATE.write(lake, run.id, whole ?? next)
  }
  const audits = Math.max(batches, shards, build.plan.songs?.shards ?? 0)
  return { ...counted, isSharded: shards > 1, shards, summaries: summaries.length, audits }
}

/** Merges one batch of the slices' summaries, and cuts the result by user. */
export async function splitUsers(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const [build, { replay }] = await allOf(openBuild(pipeline, run), GATHERED.read(pipeline.lake, run.id))
  const summary = await mergeFiles(build, replay.batches[batch] ?? [])
  await writePieces(build, { kind: 'users', batch }, USER_SUMMARY, summary, {
    by: summary.user_id,
    count: replay.shards,
  })
  return {}
}

export async function buildUserShard(pipeline: Pipeline, run: Run, index: number): Promise<BatchResult> {
  const { lake } = pipeline
  const [build, { replay }] = await allOf(openBuild(pipeline, run), GATHERED.read(lake, run.id))
  const pieces = await listPieces(build, 'users', index)
  const own = replay.batches.map((_, batch) => [[pieces.get(batch) ?? []].flat()])
  const built = await replayShard(build, replay, { index, count: replay.shards }, own)
  await BUILT_USERS.batch(index).write(lake, run.id, built)
  return {}
}

export async function gatherUsers(pipeline: Pipeline, run: Run): Promise<void> {
  const { lake } = pipeline
  const [, { next, replay }] = await allOf(holdLease(pipeline, run), GATHERED.read(lake, run.id))
  const shards = await BUILT_USERS.readBatches(lake, run.id, replay.shards)
  await CANDIDATE.write(lake, run.id, withUsers(next, replay, shards))
}
