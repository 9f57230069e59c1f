import { Random } from '../../cli/generate/random.ts'
import { count, percent } from '../../cli/output/text.ts'
import { dayNumber } from '../../shared/calendar.ts'
import { groupBy, sum } from '../../shared/collections.ts'
import { findGaps } from '../../shared/lake/traffic/gaps.ts'
import type { DayCount, Incident } from '../../shared/lake/traffic/incident.ts'
import { newestDay } from '../../shared/lake/traffic/newest-day.ts'
import { findAbnormalDays } from '../../shared/lake/traffic/volume.ts'
import { type Bench, scaled } from '../support/bench.ts'
import { table } from '../support/report.ts'

const SIZES = [30, 100, 500, 2000, 20_000, 1_000_000]
const NOISES = [0.03, 0.06, 0.1, 0.15]
const HISTORY_DAYS = 120
const HISTORIES = 480
const PLANTS_OF_EACH_KIND = 4
/** Incidents are planted on days that usually have this many events, and have three weeks before them. */
const PLANTED = { fewestEvents: 500, firstDay: 21 }
const FACTORS: Record<Incident['kind'], number> = { missing: 0, low: 0.4, high: 3 }

interface History {
  size: number
  noise: number
  counts: DayCount[]
  /** What each day would have without noise. */
  usual: number[]
}

export interface Trial extends Pick<History, 'size' | 'noise'> {
  days: number
  /** Healthy days that were part of a finding at any time. */
  falseDays: number
  planted: { kind: Incident['kind']; isFound: boolean }[]
}

/** How often `missing-day` and `volume` are wrong, on generated counts. */
export async function incidents(bench: Bench): Promise<string[]> {
  const trials = Array.from({ length: scaled(bench, HISTORIES) }, (_, seed) => tryHistory(seed))
  const groups = [
    ...groupBy(trials, ({ size }) => `${count(size)} events a day at first`),
    ...groupBy(trials, ({ noise }) => `${Math.round(100 * noise)}% noise`),
    ['All', trials] as const,
  ]
  const rows = groups.map(([name, own]) => [
    name,
    `${count(sum(own, (trial) => trial.falseDays))} of ${count(sum(own, (trial) => trial.days))}`,
    ...Object.keys(FACTORS).map((kind) => {
      const planted = own.flatMap((trial) => trial.planted.filter((each) => each.kind === kind))
      const found = planted.filter(({ isFound }) => isFound).length
      return planted.length > 0 ? `${percent(found, planted.length)} of ${count(planted.length)}` : ''
    }),
  ])
  return [
    `${count(trials.length)} generated histories of ${HISTORY_DAYS} days. The targets are 1 healthy day in 500, and 95%.`,
    table(
      ['Histories', 'Healthy days flagged', 'Missing days found', 'Falls to 40%', 'Threefold rises'],
      rows,
    ),
  ]
}

/** Judges a healthy history as it grows, and copies of it with one incident on the day after that. */
export function tryHistory(seed: number, daysPerRun = 1): Trial {
  const { size, noise, counts, usual } = healthyHistory(seed)
  const flagged = new Set<number>()
  for (let length = HISTORY_DAYS; length > 0; length -= daysPerRun) {
    for (const { first, last } of incidentsIn(counts.slice(0, length)))
      for (let day = first; day <= last; day++) flagged.add(day)
  }
  const random = new Random(seed, 'ids')
  const places = usual
    .slice(0, -1)
    .flatMap((mean, i) => (mean >= PLANTED.fewestEvents && i >= PLANTED.firstDay ? i : []))
  const plant = (kind: Incident['kind']): Trial['planted'][number] => {
    const place = random.pick(places)
    const [day, events] = counts[place] as DayCount
    const found = incidentsIn(
      counts.slice(0, place + 2).with(place, [day, Math.round(events * FACTORS[kind])]),
    )
    return {
      kind,
      isFound: found.some((each) => each.kind === kind && each.first <= day && day <= each.last),
    }
  }
  const kinds = Array.from({ length: places.length > 0 ? PLANTS_OF_EACH_KIND : 0 }, () =>
    Object.keys(FACTORS),
  )
  const planted = (kinds.flat() as Incident['kind'][]).map(plant)
  return { size, noise, days: HISTORY_DAYS - 1, falseDays: flagged.size, planted }
}

export function incidentsIn(days: readonly DayCount[]): Incident[] {
  const counts = days.filter(([, events]) => events > 0)
  const newest = newestDay(counts) ?? 0
  return [...findGaps(counts).filter(({ last }) => last < newest), ...findAbnormalDays(counts, newest)]
}

/**
 * The daily counts of a healthy service. It grows by up to 2% a day or shrinks by up to 0.3%, its level wanders, and
 * its weekends have from 40% to 130% of a weekday. `noise` is each day's own, and comes on top of that of counting.
 */
function healthyHistory(seed: number): History {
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
