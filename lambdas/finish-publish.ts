import { finishPublish } from '../shared/steps/publish/apply.ts'
import { handleStep } from './support/handle.ts'
import type { RunState } from './support/state.ts'
import { logger } from './support/telemetry.ts'

export const handler = handleStep(async ({ run }: RunState, pipeline) => {
  await finishPublish(pipeline, run)
  logger.info('Published')
})
