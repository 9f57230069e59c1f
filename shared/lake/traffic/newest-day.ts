import { median, sum } from '../../collections.ts'
import type { DayCount } from './incident.ts'

const FEWEST_EVENTS = 12
/** Of a usual day, for each day that lies between. The further off a date is, the likelier it is wrong. */
const SHARE_PER_DAY = 0.02
const MOST_SHARE = 1 / 3

/** The latest day that has more than a few strays with a wrong date. */
export function newestDay(counts: readonly DayCount[]): number | null {
  let newest = counts[0]?.[0]
  if (newest === undefined) return null
  // The first day alone could be anything, so it takes three to say what is usual.
  const believed = counts.slice(0, 3).map(([, events]) => events)
  for (const [i, [day, events]] of counts.entries()) {
    const usual = median(believed.slice(-7))
    const needed = Math.min(
      MOST_SHARE * usual,
      Math.max(FEWEST_EVENTS, SHARE_PER_DAY * (day - newest) * usual),
    )
    // The week that follows counts too, so that a trickle moves time on in the end.
    const week = counts.slice(i, i + 7).filter(([later]) => later < day + 7)
    if (sum(week, ([, each]) => each) < needed) continue
    newest = day
    believed.push(events)
  }
  return newest
}
