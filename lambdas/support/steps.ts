import { lookUp, stepsIn } from '../../shared/run/flow.ts'
import { STEPS, unfolded } from '../../shared/run/perform.ts'
import { FAN_OUTS, type FanOutName, type RunResults, type StepName } from '../../shared/run/steps.ts'
import { addToReport, NOTHING_TO_REPORT } from '../../shared/steps/batches.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import type { Failures } from './caught.ts'
import { type Handler, handleStep } from './handle.ts'
import type { Uploads } from './input.ts'
import { countsIn, logger, measure, reportGone, reportUnread } from './telemetry.ts'
import { advanceWorker, type Worker, type WorkerState, workersFor } from './workers.ts'

/** The state machine's document while it holds the lease. Each task is given all of it, and adds its result. */
export interface RunState extends RunResults {
  run: Run
  uploads: Uploads | null
  /** Of the steps that may fail. They fail the run, but only once that has cleaned up and handed over. */
  failure?: Failures
}

export function stepHandler(name: StepName | FanOutName): Handler<never, unknown> {
  if (name in FAN_OUTS) return handleFanOut(name as FanOutName)
  return handleStep((state: RunState, pipeline, { workers }) =>
    perform(name as StepName, state, pipeline, workers),
  )
}

/** Adds the workers of each fan-out whose batches this step counts, since a Map state needs a list. */
export async function perform(
  step: StepName,
  state: RunState,
  pipeline: Pipeline,
  maxWorkers: number,
): Promise<object> {
  const result = (await STEPS[step](pipeline, state.run)) ?? {}
  const next: RunState = { ...state, [step]: result }
  logger.info('Finished a step', { step, ...countsIn(result) })
  if (step === 'snapshot') for (const warning of next.snapshot?.warnings ?? []) logger.warn(warning)
  if (step === 'commit' || step === 'buildAtOnce') measureCommit(unfolded(next))

  const workers: Record<string, Worker[]> = {}
  for (const stage of stepsIn()) {
    if (!('fanOut' in stage)) continue
    const [counter, field = ''] = stage.batches.split('.')
    if (counter === step) workers[field] = workersFor(lookUp<number>(next, stage.batches), maxWorkers)
  }
  return { ...result, workers }
}

/** Counted here rather than by the normalizers, so that a repeated notification counts once. */
function measureCommit({ plan, buildUsers, commit }: RunState): void {
  if (!plan || !commit) return
  measure({
    FilesCommitted: plan.files,
    RecordsRead: plan.records,
    RecordsRejected: plan.rejected + (buildUsers?.rejected ?? 0),
    FindingsRaised: commit.findingCount,
  })
  // A finding's message may name fields, which stay out of the logs.
  for (const { kind, file, day } of commit.findings) logger.warn('Raised a finding', { kind, file, day })
}

function handleFanOut(step: FanOutName): Handler<WorkerState, WorkerState> {
  return handleStep(async ({ run, worker, report = NOTHING_TO_REPORT }: WorkerState, pipeline) => {
    const advanced = await advanceWorker(pipeline, worker, async (batch) => {
      const result = await FAN_OUTS[step](pipeline, run, batch)
      reportUnread(result.unread ?? [])
      reportGone(result.gone ?? [])
      if (result.repaired?.length) logger.warn('Put right some published files', { keys: result.repaired })
      report = addToReport(report, result, worker.stride)
      return result.isUnfinished ? 'unfinished' : 'finished'
    })
    return { run, worker: advanced, report }
  })
}
