import type { Context } from 'aws-lambda'
import { type Deployment, WIND_DOWN_MS } from '../../shared/aws/deployment.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import { openEnvironment } from './environment.ts'
import { asTaskError } from './failures.ts'
import { logger, metrics } from './telemetry.ts'

export type Handler<Event, Result> = (event: Event, context: Context) => Promise<Result>

type Work<Event, Result> = (event: Event, pipeline: Pipeline, deployment: Deployment) => Promise<Result>

/** What all handlers share: a pipeline with this invocation's deadline, logging, metrics and error names. */
export function handle<Event, Result>(work: Work<Event, Result>): Handler<Event, Result> {
  return async (event, context) => {
    logger.addContext(context)
    try {
      const { pipeline, deployment } = openEnvironment()
      const deadline = pipeline.clock.now() + context.getRemainingTimeInMillis() - WIND_DOWN_MS
      return await work(event, { ...pipeline, deadline }, deployment)
    } catch (thrown) {
      const error = asTaskError(thrown)
      logger.error('Failed', { errorName: error.name, cause: error.message })
      throw error
    } finally {
      if (metrics.hasStoredMetrics()) metrics.publishStoredMetrics()
      logger.resetKeys()
    }
  }
}

/** For a task that holds the lease. Its log lines carry the run's id. */
export function handleStep<Event extends { run: Run }, Result>(
  work: Work<Event, Result>,
): Handler<Event, Result> {
  return handle((event, pipeline, deployment) => {
    logger.appendKeys({ run: event.run.id })
    return work(event, pipeline, deployment)
  })
}
