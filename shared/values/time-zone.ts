import { DAY_MS } from '../calendar.ts'
import { memoize } from '../memoize.ts'

/** The instant at which a zone's clocks showed a time, given as if it were UTC. Null if they skipped it. */
export type Zone = (clock: number) => number | null

export function isTimeZone(name: string): boolean {
  try {
    // Only some versions of Node take an offset for a zone.
    return /^[a-z]/i.test(name) && Boolean(formatIn(name))
  } catch {
    return false
  }
}

export const zoneNamed = memoize((name): Zone => {
  const format = formatIn(name)
  const offsetAt = (instant: number): number => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(instant)) ?? []
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000
  }
  // Intl takes microseconds to answer, so it is asked about single times only around a change of the clocks.
  const byDay = new Map<number, [before: number, after: number]>()
  return (clock) => {
    const day = clock - (clock % DAY_MS)
    const offsets = byDay.get(day) ?? [offsetAt(day - DAY_MS), offsetAt(day + 2 * DAY_MS)]
    byDay.set(day, offsets)
    if (offsets[0] === offsets[1]) return clock - offsets[0]
    // A time occurs twice when the clocks go back, so the offset from before gives the earlier instant.
    const offset = offsets.find((candidate) => offsetAt(clock - candidate) === candidate)
    return offset === undefined ? null : clock - offset
  }
})

function formatIn(timeZone: string): Intl.DateTimeFormat {
  return new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
}
