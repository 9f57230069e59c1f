import { Random } from '../../cli/generate/random.ts'
import { dayNumber } from '../../shared/calendar.ts'
import type { DayCount } from '../../shared/lake/traffic/incident.ts'

export const SIZES = [30, 100, 500, 2000, 20_000, 1_000_000]
export const NOISES = [0.03, 0.06, 0.1, 0.15]
export const HISTORY_DAYS = 120

export interface History {
  size: number
  noise: number
  counts: DayCount[]
  /** What each day would have without noise. */
  usual: number[]
}

/**
 * The daily counts of a healthy service. It grows by up to 2% a day or shrinks by up to 0.3%, its level wanders, and
 * its weekends have from 40% to 130% of a weekday. `noise` is each day's own, and comes on top of that of counting.
 */
export function healthyHistory(seed: number): History {
  const random = new Random(seed, 'day')
  const between = (least: number, most: number): number => least + (most - least) * random.fraction()
  const normal = (): number =>
    Math.sqrt(-2 * Math.log(1 - random.fraction())) * Math.cos(2 * Math.PI * random.fraction())
  const size = SIZES[seed % SIZES.length] as number
  const noise = NOISES[Math.floor(seed / SIZES.length) % NOISES.length] as number
  const growth = between(-0.003, random.chance(0.3) ? 0.02 : 0.005)
  const weekend = between(0.4, 1.3)
  const rhythm = [1, 1, 1, 1, 1, weekend, weekend].map((weight) => weight * between(0.9, 1.1))
  const start = dayNumber('2024-01-01') + random.below(7)
  let level = Math.log(size)
  const usual = Array.from({ length: HISTORY_DAYS }, (_, i) => {
    level += growth + 0.01 * normal()
    return Math.exp(level) * (rhythm[i % 7] as number)
  })
  const counts = usual.map((mean, i): DayCount => {
    const events = mean * Math.exp(noise * normal()) + Math.sqrt(mean) * normal()
    return [start + i, Math.max(0, Math.round(events))]
  })
  return { size, noise, counts, usual }
}
