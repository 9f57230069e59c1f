import { allOf } from '../shared/concurrency.ts'
import { joinFailures } from '../shared/errors.ts'
import { type RunSummary, rawFileErrors, summarize } from '../shared/run/summary.ts'
import { handOver } from '../shared/steps/lease.ts'
import { delayedError } from './support/caught.ts'
import { handleStep } from './support/handle.ts'
import { startSuccessor } from './support/start-run.ts'
import type { RunState } from './support/steps.ts'
import { countsIn, logger, measure } from './support/telemetry.ts'

/** Gives the lease back, starts a successor if work is waiting, and answers with the execution's output. */
export const handler = handleStep(async (state: RunState, pipeline, deployment) => {
  const [backlog, summary] = await allOf(
    handOver(pipeline, state.run, state.uploads?.backlog),
    summarize(pipeline.lake, [state]),
  )
  if (backlog) await startSuccessor(deployment, pipeline.clock.now(), state.run.id, backlog)
  report(summary, state, pipeline.clock.now())
  const failures = [rawFileErrors([state]), state.failure ? delayedError(state.failure) : []].flat()
  if (failures.length > 0) throw joinFailures(failures)
  if (state.run.request.reload && !state.load) {
    summary.warnings.push('This deployment has no warehouse, so nothing was reloaded.')
  }
  return { ...summary, moreWork: backlog !== null }
})

function report(summary: RunSummary, { plan }: RunState, now: number): void {
  logger.info('Finished', countsIn(summary))
  const { songplays, songs, users } = summary.tables
  measure({ SongplayRows: songplays, SongRows: songs, UserRows: users })
  if (songplays > 0) measure({ MatchRate: 100 * summary.matches.rate })
  if (plan?.stagedAt) measure({ TimeToTables: (now - plan.stagedAt) / 1000 })
}
