import { SNOWFLAKE_VARIABLE, WIND_DOWN_MS } from '../shared/aws/deployment.ts'
import type { Pipeline } from '../shared/steps/pipeline.ts'
import { snowflakeWarehouse } from '../shared/warehouse/snowflake/loader.ts'
import type { Warehouse } from '../shared/warehouse/warehouse.ts'
import { requireVariable } from './support/environment.ts'
import { handleStep } from './support/handle.ts'
import { perform, type RunState } from './support/steps.ts'

/** Enough to cancel a statement, roll back and sign out. */
const SIGN_OUT_MS = 30_000

export const handler = handleStep((state: RunState, pipeline, { workers }) => {
  const settings = JSON.parse(requireVariable(SNOWFLAKE_VARIABLE))
  const { deadline, cutoff } = divideTime(pipeline)
  const openWarehouse = async (run: string): Promise<Warehouse> =>
    snowflakeWarehouse(settings, { tag: `sparkify load ${run}`, cutoff })
  return perform('load', state, { ...pipeline, deadline, openWarehouse }, workers)
})

/** The closing transaction gets two thirds, since copying can pause, and a transaction must be handed over anew. */
function divideTime({ clock, deadline }: Pipeline): { deadline: number; cutoff: number } {
  const now = clock.now()
  const end = deadline + WIND_DOWN_MS
  return { deadline: now + (end - now) / 3, cutoff: end - SIGN_OUT_MS }
}
