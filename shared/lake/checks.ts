import { HOUR_MS } from '../calendar.ts'

// A condition cannot stop a late write from creating a file that a later commit lacks, or from replacing
// one whose content, and so whose ETag, has come back. Nor can it stop a person. So now and then a run
// checks all that is published against the commit. This file says when.

/** Under a day, so that every daily resync finds a check due. */
export const CHECK_INTERVAL_MS = 20 * HOUR_MS
/** Outlasts a Lambda's 15 minutes, and the requests that it leaves behind. */
export const LATE_WRITE_MS = HOUR_MS

export interface Checks {
  /** When the last finished check started. */
  lastAt: number
  /** Set while the lease's holder owes a check. */
  startedAt?: number
  /** Instants at which the writes of an interrupted publish should have landed, and call for an early check. */
  bookings: number[]
}

export const NEVER_CHECKED: Checks = { lastAt: 0, bookings: [] }

/** For a run that takes the lease. Deciding here makes every attempt at its publish agree. */
export function startIfDue(checks: Checks, now: number): Checks {
  // A time in the future came from a wrong clock, and says nothing of what was checked.
  const lastAt = checks.lastAt <= now + LATE_WRITE_MS ? checks.lastAt : 0
  const dueAt = Math.min(lastAt + CHECK_INTERVAL_MS, ...checks.bookings)
  return dueAt <= now || checks.startedAt !== undefined ? { ...checks, lastAt, startedAt: now } : checks
}

/** A power cut may have cost the files that were published since the last check, if they were not flushed. */
export function startAfterBoot(checks: Checks, bootedAt: number, now: number): Checks {
  const isDue = checks.startedAt === undefined && checks.lastAt < bootedAt && bootedAt <= now
  return isDue ? { ...checks, startedAt: now } : checks
}

/** Keeps only the earliest and the latest time. The check at the latest finds all that one in between would. */
export function scheduleCheck(checks: Checks, instant: number): Checks {
  const all = [...checks.bookings, instant]
  return { ...checks, bookings: [...new Set([Math.min(...all), Math.max(...all)])] }
}

export function finishCheck(checks: Checks): Checks {
  const { startedAt, bookings } = checks
  if (startedAt === undefined) return checks
  return { lastAt: startedAt, bookings: bookings.filter((instant) => instant > startedAt) }
}

/** Files older than this passed the last check. The margin is for slow uploads and the store's own clock. */
export function trustedBefore({ lastAt }: Checks): number {
  return lastAt - LATE_WRITE_MS
}
