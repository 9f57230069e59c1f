import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { Tinypool } from 'tinypool'
import { mapInParallel } from '../../shared/concurrency.ts'
import { reviveError } from '../../shared/errors.ts'
import type { Owner } from '../../shared/lake/head.ts'
import { describeOwner } from '../../shared/lake/lease.ts'
import type { FanOut, SingleStep } from '../../shared/run/flow.ts'
import { STEPS, unfolded } from '../../shared/run/perform.ts'
import type { Host } from '../../shared/run/runner.ts'
import type { RunResults } from '../../shared/run/steps.ts'
import type { WorkerReport } from '../../shared/steps/batches.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import { warn } from '../output/text.ts'
import { shareBatches, workThrough } from './batches.ts'
import { isOwnerAlive, thisProcess } from './owner.ts'
import { clearProgress, showProgress } from './progress.ts'
import type { Setup } from './setup.ts'
import { describeFindings } from './summary.ts'
import type { Outcome, Task } from './worker.ts'

const THREADS = availableParallelism()
const CLAIM_POLL_MS = 500
/** Long enough for a thread to keep its warm code and catalog from one step to the next. */
const IDLE_WORKER_MS = 60_000

/** Runs the steps on this machine, with a thread for each core. The main thread is one of them. */
export class LocalHost implements Host {
  readonly owner = thisProcess()
  readonly isAlive = isOwnerAlive
  readonly #pipeline: Pipeline
  readonly #setup: Setup
  #awaited = ''
  #pool: Tinypool | undefined

  constructor(pipeline: Pipeline, setup: Setup) {
    this.#pipeline = pipeline
    this.#setup = setup
  }

  waitFor(holder: Owner): Promise<void> {
    if (describeOwner(holder) !== this.#awaited) {
      this.#awaited = describeOwner(holder)
      clearProgress()
      console.error(`Waiting for ${this.#awaited}, which holds the lake.`)
    }
    return sleep(CLAIM_POLL_MS)
  }

  async perform({ step, title }: SingleStep, run: Run): Promise<unknown> {
    showProgress(title)
    const result = await STEPS[step](this.#pipeline, run)
    // Now rather than with the summary, since a later step may fail and no other run would raise them again.
    const { commit } = unfolded<RunResults>({ [step]: result })
    if (commit) {
      clearProgress()
      for (const line of describeFindings(commit)) warn(line)
    }
    return result
  }

  fanOut({ fanOut, title }: FanOut, run: Run, total: number): Promise<WorkerReport[]> {
    if (total > 0) showProgress(title, 0)
    const batches = shareBatches(fanOut, run, total)
    // This thread comes last, since it may not get to starting another once it is at work.
    const threads = Array.from({ length: Math.min(total, THREADS) }, (_, i) => i).reverse()
    const work = (thread: number): Promise<WorkerReport> =>
      thread > 0
        ? this.#inWorker({ setup: this.#setup, batches })
        : workThrough(this.#pipeline, batches, (share) => showProgress(title, share))
    return mapInParallel(threads, work, THREADS)
  }

  async close(): Promise<void> {
    clearProgress()
    await this.#pool?.destroy()
  }

  async #inWorker(task: Task): Promise<WorkerReport> {
    this.#pool ??= new Tinypool({
      filename: new URL('./worker.js', import.meta.url).href,
      minThreads: 1,
      maxThreads: THREADS - 1,
      idleTimeout: IDLE_WORKER_MS,
    })
    const outcome: Outcome = await this.#pool.run(task)
    if ('failure' in outcome) throw reviveError(outcome.failure)
    return outcome.report
  }
}
