import { allOf } from '../concurrency.ts'
import type { Findings } from '../findings.ts'
import { forOneCall } from '../lake/one-call.ts'
import { openPlan } from '../steps/build/build.ts'
import { buildCatalog } from '../steps/build/catalog/catalog.ts'
import { buildSongShard, rankSongs, splitSongs } from '../steps/build/catalog/shards.ts'
import { listSlices } from '../steps/build/list-slices.ts'
import { buildSlices } from '../steps/build/slices.ts'
import {
  buildUserShard,
  buildUsers,
  type Gathered,
  gatherUsers,
  splitUsers,
} from '../steps/build/users/steps.ts'
import { cleanUp } from '../steps/clean-up.ts'
import { auditBatch } from '../steps/commit/audit.ts'
import { commit } from '../steps/commit/move-head.ts'
import { eraseRows, planErasure } from '../steps/erase/rows.ts'
import { normalizeBatch, resync } from '../steps/ingest/resync.ts'
import { loadWarehouse } from '../steps/load.ts'
import { plan } from '../steps/plan/plan.ts'
import { finishPublish, removeStale, writeTables } from '../steps/publish/apply.ts'
import { planPublish } from '../steps/publish/compare.ts'
import { snapshot } from '../steps/snapshot.ts'
import { BUILT_CATALOG, PREVIOUS } from '../steps/work-files.ts'
import { addToReport, type BatchResult, NOTHING_TO_REPORT, type WorkerReport } from './batches.ts'
import { BUILD } from './flow.ts'
import { follow, type Performer, type Progress } from './follow.ts'
import type { Pipeline } from './pipeline.ts'
import type { Run } from './run.ts'

// The functions behind the names in flow.ts. Each can be repeated, and answers with a small JSON value.

export const STEPS = {
  resync,
  plan,
  buildAtOnce,
  planErasure,
  async buildCatalog(pipeline: Pipeline, run: Run): Promise<{ slices: number }> {
    const build = await openPlan(pipeline, run)
    const built = await buildCatalog(build)
    const [slices] = await allOf(
      listSlices(build, built),
      BUILT_CATALOG.write(build.lake, run.id, built),
      PREVIOUS.write(build.lake, run.id, build.previous),
    )
    return { slices }
  },
  buildUsers,
  gatherUsers,
  commit,
  snapshot,
  planPublish,
  finishPublish,
  load: loadWarehouse,
  cleanUp,
}

/** Each call of these takes one batch, by its number. */
export const FAN_OUTS = {
  normalizeBatches: normalizeBatch,
  eraseRows,
  splitSongs,
  rankSongs,
  buildSongShards: buildSongShard,
  buildSlices,
  splitUsers,
  buildUserShards: buildUserShard,
  audit: auditBatch,
  removeStale,
  writeTables,
} satisfies Record<string, BatchStep>

export type BatchStep = (pipeline: Pipeline, run: Run, batch: number) => Promise<BatchResult>

export type StepName = keyof typeof STEPS
export type FanOutName = keyof typeof FAN_OUTS

/** What the steps of a run have answered. Those that did not run are absent. */
export type StepResults = { [Name in StepName]?: Awaited<ReturnType<(typeof STEPS)[Name]>> }

/** A fan-out answers with what each of its workers has to report. */
export type RunResults = StepResults & { run?: Run } & { [Name in FanOutName]?: WorkerReport[] }

/** The steps on the calling thread, one batch after another. Other hosts replace some of its parts. */
export function inProcess(pipeline: Pipeline): Performer {
  return {
    perform: ({ step }, run) => STEPS[step](pipeline, run),
    async fanOut({ fanOut }, run, batches): Promise<WorkerReport[]> {
      let report = NOTHING_TO_REPORT
      for (let batch = 0; batch < batches; batch++) {
        report = addToReport(report, await FAN_OUTS[fanOut](pipeline, run, batch))
      }
      return [report]
    },
  }
}

/** With the results of the steps that `buildAtOnce` took, as if each had been called by itself. */
export function unfolded<Results extends RunResults>(results: Results): Results {
  return { ...results, ...results.buildAtOnce }
}

/** Spares a small run the invocations, and the requests, that it would take to hand work from step to step. */
async function buildAtOnce(
  pipeline: Pipeline,
  run: Run,
): Promise<{ buildUsers?: Gathered; commit?: Findings }> {
  const progress: Progress = { run }
  await follow(BUILD, inProcess({ ...pipeline, lake: forOneCall(pipeline.lake) }), progress)
  return { buildUsers: progress.buildUsers, commit: progress.commit }
}
