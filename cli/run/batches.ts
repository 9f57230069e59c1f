import { FAN_OUTS, type FanOutName } from '../../shared/run/steps.ts'
import { addToReport, NOTHING_TO_REPORT, type WorkerReport } from '../../shared/steps/batches.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'

const TAKEN = 0
const DONE = 1

/** A step's batches, which any number of threads work through together. */
export interface SharedBatches {
  step: FanOutName
  run: Run
  total: number
  /** In shared memory, so that no thread has to wait for another to hand it a batch. */
  counts: Int32Array
}

export function shareBatches(step: FanOutName, run: Run, total: number): SharedBatches {
  return { step, run, total, counts: new Int32Array(new SharedArrayBuffer(2 * Int32Array.BYTES_PER_ELEMENT)) }
}

/** Takes batches until none is left or one fails, here or in another thread. */
export async function workThrough(
  pipeline: Pipeline,
  { step, run, total, counts }: SharedBatches,
  onProgress: (share: number) => void = () => {},
): Promise<WorkerReport> {
  let report = NOTHING_TO_REPORT
  try {
    for (let batch = Atomics.add(counts, TAKEN, 1); batch < total; batch = Atomics.add(counts, TAKEN, 1)) {
      report = addToReport(report, await FAN_OUTS[step](pipeline, run, batch))
      onProgress((Atomics.add(counts, DONE, 1) + 1) / total)
    }
    return report
  } catch (error) {
    Atomics.store(counts, TAKEN, total)
    throw error
  }
}
