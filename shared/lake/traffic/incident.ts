import { dayNamed } from '../../calendar.ts'
import type { Finding } from '../../findings.ts'

// Days are numbers here, as `dayNumber` gives them.

/** A day that has events, and how many. Lists of them are in order of time. */
export type DayCount = [day: number, events: number]

/** With fewer events than this, a day's count is mostly chance. */
export const BUSY_DAY = 50

/** Days in a row that went wrong in one way. The counts are those of the first. */
export interface Incident {
  kind: 'missing' | 'low' | 'high'
  first: number
  last: number
  events: number
  expected: number
  /** For a high day: the busiest user's share, and how many events the day had when that was measured. */
  busiest?: { share: number; of: number }
}

/** What a commit keeps, so that the next can judge its days without reading any. */
export interface Traffic {
  /** The latest day with more than strays. Those before it are over. */
  newest: number | null
  /** `counts` has every day from this one on. */
  from: number
  counts: DayCount[]
  /** Those that stand, the latest first. */
  incidents: Incident[]
}

export function isSameIncident(a: Incident, b: Incident): boolean {
  return a.kind === b.kind && a.first <= b.last && b.first <= a.last
}

export function findingOf(incident: Incident): Finding {
  const [day, lastDay] = [dayNamed(incident.first), dayNamed(incident.last)]
  const message = `${describe(incident, day, lastDay)} For the cause, see sparkify explain ${day}.`
  return { kind: incident.kind === 'missing' ? 'missing-day' : 'volume', day, lastDay, message }
}

function describe({ kind, events, expected, busiest }: Incident, day: string, lastDay: string): string {
  const usual = `where the weeks before suggest about ${Number(expected.toPrecision(2))}`
  if (kind === 'missing') {
    const days = day === lastDay ? `${day} has` : `${day} to ${lastDay} have`
    return `${days} no events, ${usual} a day. Raw files probably never arrived, or were rejected.`
  }
  const lasting = day === lastDay ? '' : `, and the days up to ${lastDay} are as far off`
  const share = busiest?.share ?? 0
  const cause =
    kind === 'low'
      ? 'A raw file may be missing or short.'
      : share > 0.5
        ? `One user accounts for ${Math.floor(100 * share)}% of them, and may be a bot.`
        : 'Events may have been sent again with other ids, or have wrong dates.'
  return `${day} has ${events} events, ${usual}${lasting}. ${cause}`
}
