import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { kindOf, listRaw } from '../../shared/raw/folders.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import { reportFailure } from '../failure.ts'

const SHORTEST_PAUSE_MS = 500
/** Listing takes at most this share of the time, however many raw files there are. */
const LISTING_SHARE = 0.1
/** Files that never stop changing are loaded after this long all the same. */
const LONGEST_WAIT_MS = 30_000
const RETRY_MS = 60_000

/**
 * Calls `update` whenever the raw files have changed and then kept still, so that a file is not read while it
 * is being copied in. It lists rather than subscribes: file events get lost, and network mounts have none.
 */
export async function watchRawFiles(pipeline: Pipeline, update: () => Promise<void>): Promise<never> {
  let loaded: string | null = null
  let previous: string | null = null
  let changedAt = 0
  let retryAt = Number.POSITIVE_INFINITY
  for (;;) {
    const startedAt = Date.now()
    try {
      const listing = await digestOfListing(pipeline)
      if (listing !== loaded && previous === loaded) changedAt = startedAt
      const isQuiet = listing === previous || startedAt - changedAt >= LONGEST_WAIT_MS
      previous = listing
      const pauseMs = Math.max(SHORTEST_PAUSE_MS, (Date.now() - startedAt) / LISTING_SHARE)
      if (listing !== null && ((listing !== loaded && isQuiet) || startedAt >= retryAt)) {
        loaded = listing
        retryAt = startedAt + RETRY_MS
        await update()
        retryAt = Number.POSITIVE_INFINITY
      }
      await sleep(pauseMs)
    } catch (error) {
      reportFailure(error)
      await sleep(10 * SHORTEST_PAUSE_MS)
    }
  }
}

/** `null` if there are no raw files. */
async function digestOfListing({ raw, folders }: Pipeline): Promise<string | null> {
  const hash = createHash('sha256')
  let isEmpty = true
  for await (const { key, version } of listRaw(raw, folders)) {
    if (!kindOf(folders, key)) continue
    hash.update(`${key}\0${version}\0`)
    isEmpty = false
  }
  return isEmpty ? null : hash.digest('hex')
}
