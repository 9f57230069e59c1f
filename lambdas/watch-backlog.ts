import { findBacklog } from '../shared/lake/backlog.ts'
import { currentCommit } from '../shared/lake/head.ts'
import { handle } from './support/handle.ts'
import { logger, measure } from './support/telemetry.ts'

/** Runs on a schedule, since silence, and work that waits because nothing runs, would otherwise go unseen. */
export const handler = handle(async (_event: unknown, { lake, clock }, { expectDataEveryMs }) => {
  const eventsAddedAt = expectDataEveryMs && (await currentCommit(lake)).eventsAddedAt
  if (eventsAddedAt) measure({ DataAge: (clock.now() - eventsAddedAt) / 1000 })
  const backlog = await findBacklog(lake)
  if (!backlog) return
  const seconds = (clock.now() - backlog.since) / 1000
  logger.info('Work is waiting', { oldest: backlog.id, seconds })
  measure({ BacklogAge: seconds })
})
