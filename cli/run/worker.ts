import type { WorkerReport } from '../../shared/steps/batches.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import { isExpected } from '../failure.ts'
import { type SharedBatches, workThrough } from './batches.ts'
import { openPipeline, type Setup } from './setup.ts'

export interface Task {
  setup: Setup
  batches: SharedBatches
}

/** An error loses its class on the way out of a thread, so an expected one travels as its name and message. */
export type Outcome = { report: WorkerReport } | { failure: { name: string; message: string } }

let pipeline: Pipeline | undefined

export default async function runTask({ setup, batches }: Task): Promise<Outcome> {
  try {
    pipeline ??= await openPipeline(setup)
    return { report: await workThrough(pipeline, batches) }
  } catch (error) {
    if (!isExpected(error)) throw error
    return { failure: { name: error.name, message: error.message } }
  }
}
