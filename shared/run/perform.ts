import { forOneCall } from '../lake/one-call.ts'
import { addToReport, NOTHING_TO_REPORT, type WorkerReport } from '../steps/batches.ts'
import type { Pipeline } from '../steps/pipeline.ts'
import type { Run } from '../steps/run.ts'
import { BUILD } from './flow.ts'
import { follow, type Performer, type Progress } from './follow.ts'
import { FAN_OUTS, OWN_STEPS, type RunResults, type StepResults } from './steps.ts'

export const STEPS = { ...OWN_STEPS, buildAtOnce }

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
async function buildAtOnce(pipeline: Pipeline, run: Run): Promise<StepResults['buildAtOnce']> {
  const progress: Progress = { run }
  await follow(BUILD, inProcess({ ...pipeline, lake: forOneCall(pipeline.lake) }), progress)
  return { buildUsers: progress.buildUsers, commit: progress.commit }
}
