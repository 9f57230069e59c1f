import { allOf } from '../../concurrency.ts'
import { type Commit, EMPTY_COMMIT } from '../../lake/commit.ts'
import type { FileWriter } from '../../lake/files.ts'
import type { Schemas } from '../../tables/schemas.ts'
import type { Pipeline } from '../pipeline.ts'
import { dataWriter, type HeldHead, holdLease, type Run } from '../run.ts'
import { PLAN, type Plan, PREVIOUS } from '../work-files.ts'

/** What the steps between the plan and the commit start from. */
export interface Build extends Pipeline {
  run: Run
  head: HeldHead
  schemas: Schemas
  /** Has the last commit's tables, or none: a rewrite trusts no file that it can make again. */
  previous: Commit
  writer: FileWriter
}

export interface PlannedBuild extends Build {
  plan: Plan
}

export async function openPlan(pipeline: Pipeline, run: Run): Promise<PlannedBuild> {
  const [head, plan] = await allOf(holdLease(pipeline, run), PLAN.read(pipeline.lake, run.id))
  return { ...buildOf(pipeline, run, head, plan.rewritesAll ? EMPTY_COMMIT : plan.draft), plan }
}

/** For the fan-outs after the catalog. They may have thousands of batches, and a plan may name a million files. */
export async function openBuild(pipeline: Pipeline, run: Run): Promise<Build> {
  const [head, previous] = await allOf(holdLease(pipeline, run), PREVIOUS.read(pipeline.lake, run.id))
  return buildOf(pipeline, run, head, previous)
}

function buildOf(pipeline: Pipeline, run: Run, head: HeldHead, previous: Commit): Build {
  return { ...pipeline, run, head, schemas: head.schemas, previous, writer: dataWriter(pipeline, run) }
}
