import { release } from '../shared/steps/lease.ts'
import { explainLostFile } from '../shared/steps/lost-files.ts'
import { type Caught, causeOf } from './support/caught.ts'
import { type Execution, runIdOf } from './support/execution.ts'
import { asTaskError } from './support/failures.ts'
import { handle } from './support/handle.ts'
import { logger } from './support/telemetry.ts'

interface AbandonEvent {
  execution: Execution
  input?: { forget?: string[] }
  failure: Caught
}

/** Gives back the lease of a failed run, if it has it, and words the failure. It never starts a successor. */
export const handler = handle(async ({ execution, input, failure }: AbandonEvent, pipeline) => {
  const run = runIdOf(execution)
  logger.error('The run failed', { run, execution: execution.arn, errorName: failure.Error })
  // The next run takes the lease from an execution that has ended, so the first failure is the one to report.
  await release(pipeline, run).catch((error) =>
    logger.warn('Could not release the lease', { cause: asTaskError(error).message }),
  )
  const cause = causeOf(failure)
  return {
    Error: failure.Error,
    Cause: await explainLostFile(pipeline, cause, input?.forget).catch(() => cause),
  }
})
