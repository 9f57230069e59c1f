import type { Pipeline } from '../../shared/pipeline.ts'
import type { Published } from '../../shared/steps/publish/apply.ts'
import { describeRepairs } from '../../shared/steps/publish/check.ts'
import type { Run } from '../../shared/steps/run.ts'
import type { Handler } from './handle.ts'
import { handleLane, type LaneState } from './lanes.ts'
import { logger } from './telemetry.ts'

export function handlePublishing(
  step: (pipeline: Pipeline, run: Run, batch: number) => Promise<Published>,
): Handler<LaneState, LaneState> {
  return handleLane(async (pipeline, run, batch) => {
    const { repaired } = await step(pipeline, run, batch)
    if (repaired.length > 0) logger.warn(describeRepairs(repaired))
  })
}
