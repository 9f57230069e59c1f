import { groupBy, median, sum } from '../../collections.ts'
import { BUSY_DAY, type DayCount, type Incident } from './incident.ts'

// Each day is compared with a forecast from the normal days before it, so an incident never joins the baseline.
// Counts are taken as logarithms, since growth, rhythm and noise all multiply.

const STANDS_DAYS = 35
const BASELINE_DAYS = 42
const FEWEST_BASELINE_DAYS = 14
/** An incident that lasts this long is the new normal. */
const SETTLING_DAYS = 21
/** Enough that an incident among the first days looked at, which nothing can judge, has no effect on what stands. */
export const VOLUME_LOOKBACK = STANDS_DAYS + BASELINE_DAYS + SETTLING_DAYS + FEWEST_BASELINE_DAYS

/** However steady the days were, a smaller factor is not "far". */
const LEAST_FACTOR = 1.7
const SPREADS = 3.4
/** Events come in sessions, so a small day varies more than the root of its count. */
const CLUMPING = 9
/** The share of the tolerance within which an incident ends, so that one near the limit is not many. */
const RECOVERY = 0.6

interface Point {
  day: number
  value: number
  /** Above the week around it. This shows the rhythm even where the level moved. */
  lift: number
}

interface Forecast {
  usual: number
  /** With and without the trend, since growth may stop or start at any time. */
  least: number
  most: number
  tolerance: number
}

/** The stretches of days, over by `newest`, that are far from their forecast and still stand. */
export function findAbnormalDays(counts: readonly DayCount[], newest: number): Incident[] {
  const incidents: Incident[] = []
  let normal: Point[] = []
  let abnormal: Point[] = []
  for (const point of pointsOf(counts.filter(([day]) => newest - VOLUME_LOOKBACK <= day && day < newest))) {
    const { day, value } = point
    const open = abnormal.length > 0 ? incidents.at(-1) : undefined
    const since = (normal.at(-1)?.day ?? day) - BASELINE_DAYS
    const forecast = forecastFor(
      day,
      normal.filter((each) => each.day > since),
    )
    const kind = forecast && verdictOn(value, forecast, open)
    if (!kind) {
      normal.push(point)
      // A day that is always quiet cannot show that an incident has ended.
      if (!forecast || isBusy(forecast.least)) abnormal = []
      continue
    }
    if (open?.kind === kind) open.last = day
    else {
      const [events, expected] = [Math.round(Math.exp(value)), Math.round(Math.exp(forecast.usual))]
      incidents.push({ kind, first: day, last: day, events, expected })
      abnormal = []
    }
    if (abnormal.push(point) === SETTLING_DAYS) [normal, abnormal] = [abnormal, []]
  }
  return incidents.filter(({ last }) => last > newest - STANDS_DAYS)
}

function pointsOf(counts: readonly DayCount[]): Point[] {
  return counts.map(([day, events], i) => {
    const week = counts.slice(Math.max(0, i - 3), i + 4).map(([, each]) => each)
    return { day, value: Math.log(events), lift: Math.log(events / median(week)) }
  })
}

function verdictOn(
  actual: number,
  { least, most, tolerance }: Forecast,
  open: Incident | undefined,
): 'low' | 'high' | null {
  const allowed = (kind: Incident['kind']): number => tolerance * (open?.kind === kind ? RECOVERY : 1)
  if (isBusy(least) && actual < least - allowed('low')) return 'low'
  return actual > most + allowed('high') ? 'high' : null
}

/** `null` if the baseline is too short, or too small, to tell. */
function forecastFor(day: number, baseline: readonly Point[]): Forecast | null {
  const weekdays = groupBy(baseline, (each) => each.day % 7)
  const busyWeekdays = [...weekdays.values()].filter((own) => isBusy(median(own.map(({ value }) => value))))
  const busy = busyWeekdays.flat().sort((a, b) => a.day - b.day)
  const same = weekdays.get(day % 7)
  if (busy.length < FEWEST_BASELINE_DAYS || !same) return null

  // From one week to the next the rhythm cancels out, and leaves the trend and the noise.
  const steps = busyWeekdays.flatMap((own) =>
    own.slice(1).map((later, i) => {
      const earlier = own[i] as Point
      return { days: later.day - earlier.day, change: later.value - earlier.value }
    }),
  )
  const trend = median(steps.map(({ days, change }) => change / days))
  const noise = spreadOf(steps.map(({ days, change }) => change - trend * days)) / Math.SQRT2

  const liftOn = (each: number): number => median((weekdays.get(each % 7) ?? []).map(({ lift }) => lift))
  const levels = busy.slice(-7).map((each) => ({ age: day - each.day, level: each.value - liftOn(each.day) }))
  const forecasts = [0, trend].map(
    (growth) => liftOn(day) + median(levels.map(({ age, level }) => level + growth * age)),
  )
  // Of so few, any may be the odd one, such as a producer's first day.
  if (same.length < 3) forecasts.push(...same.map(({ value }) => value))
  const [least, most] = [Math.min(...forecasts), Math.max(...forecasts)]
  // A short baseline knows neither its level nor its noise well.
  const doubt = 1 + 6 / steps.length
  return {
    usual: median(forecasts),
    least,
    most,
    tolerance: Math.max(Math.log(LEAST_FACTOR), SPREADS * noise * doubt, CLUMPING / Math.exp(most / 2)),
  }
}

/** A standard deviation in which the outliers of the first weeks, which nothing could judge, count only so far. */
function spreadOf(deviations: readonly number[]): number {
  const limit = 3.5 * median(deviations.map(Math.abs))
  return Math.sqrt(sum(deviations, (each) => Math.min(Math.abs(each), limit) ** 2) / deviations.length)
}

function isBusy(logarithm: number): boolean {
  return logarithm >= Math.log(BUSY_DAY)
}
