import { median } from '../../collections.ts'
import { BUSY_DAY, type DayCount, type Incident } from './incident.ts'

/** Whether a gap counts depends on this many days before it. */
export const GAP_LOOKBACK = 56
/** Fewer may be a burst of wrong dates, or a producer's first trials. */
const FEWEST_BUSY_DAYS = 5

/** Each stretch of empty days between two of these, if events were due in it. It starts where they first were. */
export function findGaps(counts: readonly DayCount[]): Incident[] {
  return counts.flatMap(([day], i): Incident | never[] => {
    const last = (counts[i + 1]?.[0] ?? day) - 1
    if (last <= day) return []
    const before = counts.slice(Math.max(0, i - GAP_LOOKBACK), i + 1)
    const busy = before.filter(([earlier, events]) => events >= BUSY_DAY && earlier > day - GAP_LOOKBACK)
    if (busy.length < FEWEST_BUSY_DAYS) return []
    for (let first = day + 1; first <= Math.min(last, day + 7); first++) {
      const expected = expectedOn(first, day, busy)
      if (expected !== null) return { kind: 'missing', first, last, events: 0, expected }
    }
    return []
  })
}

/** `null` unless that weekday was busy in half of the weeks up to `end`. A week that was all missing says nothing. */
function expectedOn(day: number, end: number, busy: readonly DayCount[]): number | null {
  const weekOf = (earlier: number): number => Math.floor((end - earlier) / 7)
  const busyWeeks = new Set(busy.map(([earlier]) => weekOf(earlier)))
  const start = busy[0]?.[0] ?? day
  const chances = [...busyWeeks].filter((week) => day - 7 * (week + 1) >= start).length
  const same = busy.filter(([earlier]) => (day - earlier) % 7 === 0)
  const isDue = busyWeeks.has(0) && same.length > 0 && same.length >= chances / 2
  return isDue ? Math.round(median(same.slice(-3).map(([, events]) => events))) : null
}
