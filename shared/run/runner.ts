import { collect } from '../collections.ts'
import { allOf, mapInParallel } from '../concurrency.ts'
import { DamagedLakeError, isOutOfRoom, joinFailures, LeaseLostError } from '../errors.ts'
import type { Backlog } from '../lake/backlog.ts'
import { listCommits, readCommit, sequenceIn } from '../lake/commits.ts'
import type { Owner } from '../lake/head.ts'
import type { Claimant } from '../lake/lease.ts'
import { deleteExpired } from '../steps/clean-up.ts'
import { claim, handOver, release } from '../steps/lease.ts'
import { explainingLoss } from '../steps/lost-files.ts'
import type { Pipeline } from '../steps/pipeline.ts'
import { holdLease, type Run, type RunRequest } from '../steps/run.ts'
import { snapshot } from '../steps/snapshot.ts'
import { FLOW } from './flow.ts'
import { follow, type Performer, type Progress } from './follow.ts'
import { type RunSummary, rawFileErrors, summarize } from './summary.ts'

/** What the flow needs from the machine that runs it. */
export interface Host extends Performer, Omit<Claimant, 'run'> {
  /** Another run holds the lease. Resolves when it is time to ask again. */
  waitFor(holder: Owner): Promise<void>
}

/** Follows the flow on one machine, in as many runs as it takes for the lake to reflect the raw files. */
export function runPipeline(pipeline: Pipeline, host: Host, request: RunRequest): Promise<RunSummary> {
  return explainingLoss(pipeline, request, runUntilDone(pipeline, host, request))
}

async function runUntilDone(pipeline: Pipeline, host: Host, request: RunRequest): Promise<RunSummary> {
  const runs: Progress[] = []
  const failures = (): unknown[] => runs.flatMap((run) => run.failures ?? [])
  for (let startedFor: Backlog | undefined; ; ) {
    // A later run takes only what did not fit the first commit, or arrived since.
    const progress: Progress = {
      run: await takeTurn(pipeline, host, startedFor ? { force: request.force } : request, !startedFor),
    }
    runs.push(progress)
    try {
      await follow(FLOW, host, progress).finally(async () => {
        progress.failures = await mapInParallel(progress.failures ?? [], (error) =>
          trueCause(pipeline, progress.run, error),
        )
      })
    } catch (error) {
      const isWorthRetrying = isOutOfRoom(error) && (await makeRoom(pipeline, progress.run)) > 0
      const failure = await abandon(pipeline, progress.run, error)
      if (!isWorthRetrying) throw joinFailures([...failures(), failure])
      runs.pop()
      continue
    }
    const [backlog, summary] = await allOf(
      handOver(pipeline, progress.run, startedFor?.id),
      summarize(pipeline.lake, runs),
    )
    if (backlog) {
      startedFor = backlog
      continue
    }
    const all = [...rawFileErrors(runs), ...failures()]
    if (all.length > 0) throw joinFailures(all)
    return summary
  }
}

async function takeTurn(pipeline: Pipeline, host: Host, request: RunRequest, resync: boolean): Promise<Run> {
  const claimant = { run: pipeline.newId(), owner: host.owner, isAlive: host.isAlive }
  for (;;) {
    const turn = await claim(pipeline, claimant, { request, resync })
    if (turn.claimed) return turn.run
    await host.waitFor(turn.holder)
  }
}

/** Gives up the lease of a failed run, and answers with the error to report. */
async function abandon(pipeline: Pipeline, run: Run, error: unknown): Promise<unknown> {
  const cause = await trueCause(pipeline, run, error)
  // If this fails too, the next run takes over. The first error is the one to report.
  await release(pipeline, run.id).catch(() => {})
  return cause
}

/** A run that was taken over misses the files that its successor has deleted. That is no damage. */
async function trueCause(pipeline: Pipeline, run: Run, error: unknown): Promise<unknown> {
  const refusal =
    error instanceof DamagedLakeError && (await holdLease(pipeline, run).catch((thrown) => thrown))
  return refusal instanceof LeaseLostError ? refusal : error
}

/**
 * The clean-up comes last in the flow, so on a full disk no run would get to it. This deletes what the failed build
 * wrote, and what has expired. Answers how many expired files went.
 */
async function makeRoom(pipeline: Pipeline, run: Run): Promise<number> {
  const { lake } = pipeline
  let deleted = 0
  try {
    const own = await collect(lake.list(`data/${run.id}/`))
    const { commit } = await holdLease(pipeline, run)
    const written = await listCommits(lake, commit === null ? 0 : sequenceIn(commit))
    const commits = await mapInParallel(written, ({ key }) => readCommit(lake, key))
    if (!commits.some((each) => each.run === run.id)) await lake.delete(own.map(({ key }) => key))
    deleted += await deleteExpired(pipeline, run)
    // Expired snapshots hold on to their files, and letting go of them takes a little room.
    await snapshot(pipeline, run).catch(() => {})
    deleted += await deleteExpired(pipeline, run)
  } catch {
    // The want of room is the failure to report.
  }
  return deleted
}
