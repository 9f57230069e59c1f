import { Random } from '../../cli/generate/random.ts'
import { count, percent } from '../../cli/output/text.ts'
import { groupBy, sum } from '../../shared/collections.ts'
import { findGaps } from '../../shared/lake/traffic/gaps.ts'
import type { DayCount, Incident } from '../../shared/lake/traffic/incident.ts'
import { newestDay } from '../../shared/lake/traffic/newest-day.ts'
import { findAbnormalDays } from '../../shared/lake/traffic/volume.ts'
import { type Bench, scaled } from '../support/bench.ts'
import { HISTORY_DAYS, type History, healthyHistory } from '../support/histories.ts'
import { table } from '../support/report.ts'

const HISTORIES = 480
const PLANTS_OF_EACH_KIND = 4
/** Incidents are planted on days that usually have this many events, and have three weeks before them. */
const PLANTED = { fewestEvents: 500, firstDay: 21 }
const FACTORS: Record<Incident['kind'], number> = { missing: 0, low: 0.4, high: 3 }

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
