import { BATCH_TIME_MS } from '../../shared/aws/deployment.ts'
import type { WorkerReport } from '../../shared/steps/batches.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import { logger } from './telemetry.ts'

/**
 * One iteration of a Map: the batches `next`, `next + stride` and so on, below `end`. It is the same size
 * however many batches there are, and takes many in each invocation, which keeps the history short.
 */
export interface Worker {
  next: number
  stride: number
  end: number
}

/** What a worker's task is given, and answers with. It is invoked again while `worker.next < worker.end`. */
export interface WorkerState {
  run: Run
  worker: Worker
  report?: WorkerReport
}

export function workersFor(batches: number, maxWorkers: number): Worker[] {
  const stride = Math.min(batches, maxWorkers)
  return Array.from({ length: stride }, (_, next) => ({ next, stride, end: batches }))
}

/** Does one batch, then more while there is ample time. A batch that is left unfinished stays the next. */
export async function advanceWorker(
  { clock, deadline }: Pipeline,
  worker: Worker,
  work: (batch: number) => Promise<'finished' | 'unfinished'>,
): Promise<Worker> {
  let { next } = worker
  while ((await work(next)) === 'finished') {
    next += worker.stride
    if (next >= worker.end || deadline - clock.now() < BATCH_TIME_MS) break
  }
  logger.info('Worked through batches', { batches: (next - worker.next) / worker.stride, of: worker.end })
  return { ...worker, next }
}
