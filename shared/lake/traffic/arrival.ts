import { DAY_MS, dayNamed } from '../../calendar.ts'
import { collect } from '../../collections.ts'
import { nullIfDamaged } from '../../errors.ts'
import type { Store } from '../../storage/store.ts'
import { type Commit, daysOf } from '../commit.ts'
import { lastInstantOf } from './day-events.ts'
import { trafficOf } from './update.ts'

/** Epoch milliseconds, or `null` if there is none to tell of. */
export interface Arrival {
  eventsAddedAt: number | null
  /** Strays with a wrong date do not count. */
  newestEventAt: number | null
}

export async function lastArrival(lake: Store, commit: Commit): Promise<Arrival> {
  const eventsAddedAt = commit.eventsAddedAt ?? null
  const { newest } = await trafficOf(lake, commit)
  if (newest === null) return { eventsAddedAt, newestEventAt: null }
  // A day that has just begun has too few events to be the newest, but they are no strays.
  const hasNextBegun = (newest + 1) * DAY_MS <= commit.committedAt
  const days = daysOf(lake, commit).entries(dayNamed(newest), dayNamed(hasNextBegun ? newest + 1 : newest))
  // The status of a damaged lake is still worth having.
  const instants = (await collect(days).catch(nullIfDamaged))?.map(([name, day]) => lastInstantOf(name, day))
  return { eventsAddedAt, newestEventAt: instants ? Math.max(...instants) : null }
}

/** Whether no commit has added events for that long. */
export function isSilent({ eventsAddedAt }: Arrival, maxAgeMs: number, now: number): boolean {
  return eventsAddedAt === null || now - eventsAddedAt > maxAgeMs
}
