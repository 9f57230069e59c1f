import fc from 'fast-check'
import { expect, test } from 'vitest'
import { incidentsIn, tryHistory } from '../../bench/cases/incidents.ts'
import { optional } from '../../shared/columns/schema.ts'
import { daysOf, EMPTY_COMMIT } from '../../shared/lake/commit.ts'
import { FileWriter } from '../../shared/lake/files.ts'
import { withTraffic } from '../../shared/lake/traffic/update.ts'
import { MemoryStore } from '../support/memory-store.ts'
import { DAY, NOV_1 } from '../support/records.ts'
import { nameOf, usualOn } from '../support/traffic.ts'
import { watch } from '../support/watched-store.ts'

const FIRST = NOV_1 / DAY
const range = (length, from = 0) => Array.from({ length }, (_, i) => from + i)
const healthy = (length, eventsOn = (n) => 3 * usualOn(n)) => range(length).map(eventsOn)
const scaled = (counts, days, factor) =>
  counts.map((events, n) => Math.round(events * (days.includes(n) ? factor : 1)))
const brief = (incidents) =>
  incidents.map(({ kind, first, last }) => `${kind} ${first - FIRST}-${last - FIRST}`).sort()
const judged = (counts) => brief(incidentsIn(counts.map((events, n) => [FIRST + n, events])))

/** A lake that has nothing but the counts of its days. */
class Counted {
  lake = watch(new MemoryStore())
  commit = EMPTY_COMMIT
  raised = []

  async set(counts) {
    const stored = daysOf(this.lake, this.commit)
    const changes = []
    const { key } = await new FileWriter(this.lake, 'data/run').rows(
      'plays',
      { user_id: optional('text') },
      [],
    )
    for (const [n, rows] of new Map(counts)) {
      const after =
        rows > 0 ? { parts: [], slices: [{ songplays: { key, rows }, counts: { events: rows } }] } : undefined
      changes.push({ name: nameOf(n), before: await stored.get(nameOf(n)), after })
    }
    const target = { writer: new FileWriter(this.lake, 'data/run'), name: 'days', pageBytes: 2000 }
    const days = await stored.update(new Map(changes.map(({ name, after }) => [name, after ?? null])), target)
    this.lake.calls.length = 0
    this.commit = await withTraffic(
      this.lake,
      { ...this.commit, days, changes: EMPTY_COMMIT.changes },
      changes,
    )
    this.raised.push(...this.commit.changes.findings.map(({ kind, day }) => `${kind} ${day}`))
    return this
  }

  async dayByDay(counts) {
    for (const entry of counts.entries()) await this.set([entry])
    return this
  }
}

// Counted from Udacity's logs, where Thanksgiving has a quarter of the Thursday before.
const NOVEMBER = [
  15, 171, 111, 189, 408, 184, 202, 223, 283, 96, 95, 213, 394, 457, 533, 382, 146, 157, 327, 379, 517, 98,
  299, 358, 59, 270, 303, 433, 366, 388,
]

test.for([
  ['a small, noisy month', NOVEMBER],
  ['growth of 10% a day', healthy(70, (n) => Math.round(usualOn(n) * 1.1 ** n))],
  ['growth that stops', healthy(70, (n) => Math.round(usualOn(n) * 1.07 ** Math.min(n, 35)))],
  ['a launch', healthy(50, (n) => Math.round(5 * usualOn(n) * Math.min(1, 2 ** (n - 8))))],
  ['a slow decline to nothing', healthy(200, (n) => Math.round(usualOn(n) * 0.96 ** n))],
  ['a first day that is partial', scaled(healthy(50), [0], 0.1)],
  ['a bot in the second week', scaled(healthy(50), [8], 15)],
  ['a pilot of nine days', scaled(healthy(50), range(9), 0.3)],
  ...[5, 10, 15, 20, 30].map((days) => [
    `a ramp of ${days} days`,
    healthy(70, (n) => Math.round(5 * usualOn(n) * Math.min(1, (n + 0.5) / days))),
  ]),
  ['empty weekends', healthy(70, (n) => (n % 7 > 4 ? 0 : 900))],
  ['nearly empty weekends', healthy(70, (n) => (n % 7 > 4 ? (n * 11) % 9 : 900))],
  ['a small lake', healthy(70, (n) => (n === 50 ? 400 : (n * n * 7) % 31))],
  ['a trial long before the start', healthy(90, (n) => (n < 2 || n > 40 ? 900 : 0))],
])('%s raises nothing on any day', async ([, counts]) => {
  expect((await new Counted().dayByDay(counts)).raised).toEqual([])
})

test('the small, noisy month still shows a lost day, a bot and a day of 23', () => {
  expect(judged([...NOVEMBER, 0, 5100, 23, 300])).toEqual(['high 31-31', 'low 32-32', 'missing 30-30'])
})

test.for([
  ['a gap of four days', range(4, 30), 0, 'missing-day'],
  ['a gap of ten weeks', range(70, 30), 0, 'missing-day'],
  ['a fall of twelve days', range(12, 30), 0.3, 'volume'],
  ['a lasting rise', range(140, 30), 3, 'volume'],
  ['a lasting fall to a trickle', range(140, 30), 0.008, 'volume'],
])('%s is raised once', async ([, days, factor, kind]) => {
  const { raised } = await new Counted().dayByDay(scaled(healthy(170), days, factor))
  expect(raised).toEqual([`${kind} ${nameOf(30)}`])
})

test.for([0, 0.3, 5])('incidents of factor %s do not blunt the next', (factor) => {
  const counts = scaled(
    scaled(healthy(64), [...range(12, 30), 46, 53], factor),
    [60],
    Math.min(3, factor * 1.3),
  )
  const kind = { 0: 'missing', 0.3: 'low', 5: 'high' }[factor]
  expect(judged(counts)).toEqual(['30-41', '46-46', '53-53', '60-60'].map((days) => `${kind} ${days}`))
})

test('volume stands until it is five weeks older than the newest day, and a gap for ever', () => {
  const counts = scaled(scaled(healthy(400), [30], 0.3), [20], 0)
  expect(judged(counts.slice(0, 65))).toEqual(['low 30-30', 'missing 20-20'])
  expect(judged(counts.slice(0, 66))).toEqual(['missing 20-20'])
  expect(judged(counts)).toEqual(['missing 20-20'])
})

test("one device's wrong clock moves no day, and hides no later incident", async () => {
  const lake = await (await new Counted().set(healthy(30).entries())).set([
    [7000, 150],
    ...range(20).map((i) => [90 + 40 * i, 5]),
  ])
  await lake.set([[30, 40]])
  expect(lake.raised).toEqual([])
  expect((await lake.set([[31, 400]])).raised).toEqual([`volume ${nameOf(30)}`])
})

test('a backfill in any order leaves only the true findings', async () => {
  const counts = scaled(scaled(healthy(260), [40, 41, 42, 200], 0), [250], 0.2)
  const batches = range(52).map((week) => [...counts.entries()].slice(5 * week, 5 * week + 5))
  const orders = fc.shuffledSubarray(batches, { minLength: batches.length })
  const property = fc.asyncProperty(orders, async (order) => {
    const lake = new Counted()
    for (const batch of order) await lake.set(batch)
    expect(brief(lake.commit.traffic.incidents)).toEqual(['low 250-250', 'missing 200-200', 'missing 40-42'])
  })
  await fc.assert(property, { numRuns: 10, seed: 1 })
})

test('after any corrections and prunes, the findings are those of a lake built in one go', async () => {
  const edit = fc.record({
    from: fc.nat(329),
    days: fc.constantFrom(1, 1, 3, 9, 80),
    factor: fc.constantFrom(0, 0, 0.004, 1, 1),
  })
  const property = fc.asyncProperty(fc.array(edit, { minLength: 6, maxLength: 12 }), async (edits) => {
    const counts = new Map(healthy(300).entries())
    const lake = await new Counted().set(counts)
    for (const { from, days, factor } of edits) {
      // Months of nothing but a trickle after a long gap count as strays only if the busy days are still in view.
      const changes = range(factor === 0.004 ? Math.min(days, 9) : days, from).map((n) => [
        n,
        Math.round(3 * usualOn(n) * factor),
      ])
      for (const [n, events] of changes) counts.set(n, events)
      await lake.set(changes)
      const fresh = await new Counted().set(counts)
      expect(brief(lake.commit.traffic.incidents)).toEqual(brief(fresh.commit.traffic.incidents))
    }
  })
  await fc.assert(property, {
    numRuns: Number(process.env.SPARKIFY_TEST_HISTORIES ?? 40),
    seed: Number(process.env.SPARKIFY_TEST_SEED ?? 1),
  })
})

test('the work and what is kept do not grow with history', async () => {
  async function costs(days) {
    const lake = await new Counted().set(scaled(healthy(days), [days - 9], 0).entries())
    const requests = []
    for (const change of [
      [days, 500],
      [days, 900],
      [days - 1, 950],
      [100, 950],
      [100, 0],
    ])
      requests.push((await lake.set([change])).lake.calls.length)
    return { requests, kept: lake.commit.traffic.counts.length }
  }
  const [short, long] = [await costs(420), await costs(3500)]
  expect(long.requests.slice(0, 4)).toEqual([0, 0, 0, 0])
  expect(long.requests[4]).toBeLessThanOrEqual(short.requests[4] + 1)
  expect(long.kept).toBe(short.kept)
})

test('on generated histories, under 1 healthy day in 500 is flagged, and 95% of each incident is found', () => {
  const trials = range(216).map((seed) => tryHistory(seed, 30))
  const total = (name) => trials.reduce((sum, trial) => sum + trial[name], 0)
  expect(total('falseDays') / total('days')).toBeLessThan(1 / 500)
  for (const kind of ['missing', 'low', 'high']) {
    const planted = trials.flatMap((trial) => trial.planted.filter((each) => each.kind === kind))
    expect(planted.filter(({ isFound }) => isFound).length / planted.length, kind).toBeGreaterThanOrEqual(
      0.95,
    )
  }
})
