import { expect, test, vi } from 'vitest'
import { logger } from '../../lambdas/support/telemetry.ts'
import { advanceWorker, workersFor } from '../../lambdas/support/workers.ts'
import { WIND_DOWN_MS } from '../../shared/aws/deployment.ts'
import { addToReport, NOTHING_TO_REPORT } from '../../shared/steps/batches.ts'
import { MAX_FORGET_LENGTH } from '../../shared/steps/lost-files.ts'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { interpret } from './interpreter.ts'

const { definition, functions } = synthesize(projectStack())

/** A million raw files, 3,650 big days, 10M users and 5M songs. The seconds are assumptions, chosen to be on the slow side. */
const WORK = {
  normalizeBatches: { batches: 1000, seconds: 30 },
  buildSlices: { batches: 3650, seconds: 60 },
  restage: { batches: 365, seconds: 10 },
  splitSongs: { batches: 20, seconds: 20 },
  rankSongs: { batches: 32, seconds: 20 },
  buildSongShards: { batches: 32, seconds: 20 },
  splitUsers: { batches: 3650, seconds: 10 },
  buildUserShards: { batches: 64, seconds: 240 },
  audit: { batches: 3650, seconds: 20 },
  removeStale: { batches: 1000, seconds: 30 },
  writeTables: { batches: 1150, seconds: 30 },
}
/** No state makes more than a task's five events, and the states of a worker pay for its iteration's two. */
const MAX_EVENTS_PER_STATE = 5
const LONGEST = {
  normalizeBatches: { unread: ['k'.repeat(1024) + 'c'.repeat(1500)] },
  removeStale: { repaired: ['k'.repeat(300)] },
  writeTables: { repaired: ['k'.repeat(300)] },
}

vi.spyOn(logger, 'info').mockReturnValue()

test.for([1, 4, 40])(
  'ten years and a million files fit the history and the payloads in %i workers',
  async (maxWorkers) => {
    const workers = (handler) => workersFor(WORK[handler].batches, maxWorkers)
    const answers = {
      claim: {
        turn: 'now',
        run: { id: 'run', request: { forget: ['k'.repeat(MAX_FORGET_LENGTH)] }, resyncs: true },
        uploads: null,
      },
      resync: { workers: { batches: workers('normalizeBatches') } },
      plan: {
        needsCommit: true,
        isSmall: false,
        restages: true,
        changesShards: true,
        cleansUp: true,
        workers: { newSongs: workers('splitSongs'), shards: workers('rankSongs') },
      },
      planRestaging: { workers: { batches: workers('restage') } },
      cleanUp: { isUnfinished: false },
      buildCatalog: { workers: { slices: workers('buildSlices') } },
      buildUsers: {
        isSharded: true,
        workers: {
          summaries: workers('splitUsers'),
          shards: workers('buildUserShards'),
          audits: workers('audit'),
        },
      },
      planPublish: {
        hasEdits: true,
        workers: { removals: workers('removeStale'), writes: workers('writeTables') },
      },
    }
    const done = Object.fromEntries(Object.keys(WORK).map((handler) => [handler, []]))

    async function invoke(id, event) {
      const { handler, Timeout } = functions.find((each) => each.id === id)
      if (!WORK[handler]) return answers[handler] ?? {}
      let now = 0
      const pipeline = { clock: { now: () => now }, deadline: Timeout * 1000 - WIND_DOWN_MS }
      const worker = await advanceWorker(pipeline, event.worker, async (batch) => {
        now += WORK[handler].seconds * 1000
        done[handler].push(batch)
        return 'finished'
      })
      return {
        ...event,
        worker,
        report: addToReport(event.report ?? NOTHING_TO_REPORT, LONGEST[handler] ?? {}, worker.stride),
      }
    }

    const { status, path, largestPayload } = await interpret(definition, {}, { arn: 'any', invoke })
    expect(status).toBe('SUCCEEDED')
    for (const [handler, { batches }] of Object.entries(WORK)) {
      expect(done[handler].sort((a, b) => a - b)).toEqual([...Array(batches).keys()])
    }
    expect(path.length * MAX_EVENTS_PER_STATE).toBeLessThan(25_000 * 0.7)
    expect(largestPayload).toBeLessThan(256 * 1024 * 0.7)
  },
)
