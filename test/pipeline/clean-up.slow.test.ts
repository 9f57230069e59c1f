import { expect, test, vi } from 'vitest'
import { collect, sum } from '../../shared/collections.ts'
import { daysOf } from '../../shared/lake/commit.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { STEPS } from '../../shared/run/perform.ts'
import { DAY, dayOfPlays, HOUR, NOV_1, play, song } from '../support/records.ts'
import { built, keysOf, Scenario } from '../support/scenario.ts'

const RETENTION = 7 * DAY
const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] }

const objectsOf = ({ lake }, prefix = '') => collect(lake.list(prefix))

async function runAfter(scenario, milliseconds, hostOverrides) {
  scenario.now += milliseconds
  return scenario.run({}, hostOverrides)
}

test('a commit stays whole for the retention after it is superseded, however old it is, and then goes', async () => {
  const scenario = await built(FILES)
  const first = [...(await keysOf(scenario, 'commits/')), ...(await keysOf(scenario, 'data/'))]
  await scenario.upload('log_data/1.json', dayOfPlays(2))
  await runAfter(scenario, 10 * RETENTION)
  await runAfter(scenario, RETENTION - HOUR)
  expect(await keysOf(scenario, '')).toEqual(expect.arrayContaining(first))

  await runAfter(scenario, 2 * DAY)
  expect(await keysOf(scenario, 'commits/')).toHaveLength(1)
  expect((await keysOf(scenario, '')).filter((key) => key.includes('2018-11-01.'))).toEqual([])
  await scenario.run({ reload: true, days: { from: '2018-11-01', to: '2018-11-30' } })
  await scenario.verify()
})

test('the retention is a setting', async () => {
  const scenario = await built(FILES, { request: { retentionDays: 1 } })
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.run()
  await runAfter(scenario, DAY + HOUR)
  expect(await keysOf(scenario, 'commits/')).toHaveLength(1)
})

test('what a failed run and a failed normalizer left goes too', async () => {
  const scenario = await built(FILES)
  const before = await keysOf(scenario, '')
  const failOn = (prefix) => {
    scenario.lake.hooks.before = ({ method, key }) => {
      if (method === 'put' && key.startsWith(prefix)) throw new Error('crash')
    }
  }
  failOn('inbox/')
  await expect(scenario.normalize('log_data/1.json')).rejects.toThrow('crash')
  failOn('commits/')
  await expect(scenario.run({ days: { from: '2018-11-01', to: '2018-11-01' } })).rejects.toThrow('crash')
  scenario.lake.hooks.before = null
  expect((await keysOf(scenario, '')).length).toBeGreaterThan(before.length)

  await runAfter(scenario, RETENTION + HOUR)
  expect(await keysOf(scenario, '')).toEqual(before)
})

test('a receipt that waited longer than the retention still loads, though its raw file is archived', async () => {
  const scenario = await built(FILES, { warehouse: false })
  // Between a run's plan and its clean-up, the one place where a receipt can grow old unseen.
  const openWarehouse = vi
    .fn(async () => null)
    .mockImplementationOnce(async () => {
      await scenario.upload('log_data/2.json', dayOfPlays(2))
      await scenario.normalize('log_data/2.json')
      await scenario.archive('log_data/2.json')
      scenario.now += 2 * RETENTION
      return null
    })
  await scenario.run({}, { openWarehouse })
  expect((await scenario.verify()).songplays).toHaveLength(6)
})

test('the receipt of a normalizer that slept through a clean-up is passed over, and its file read again', async () => {
  const scenario = await built(FILES)
  scenario.lake.hooks.before = async ({ method, key }) => {
    if (method !== 'put' || !key.startsWith('inbox/')) return
    scenario.lake.hooks.before = null
    await scenario.archive('log_data/2.json')
    await runAfter(scenario, 2 * RETENTION)
  }
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.normalize('log_data/2.json')
  expect((await scenario.run()).tables.songplays).toBe(3)

  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.run()
  expect((await scenario.verify()).songplays).toHaveLength(6)
})

test('a warehouse that is further behind than the retention gets a full load', async () => {
  const scenario = await built(FILES)
  const lakeOnly = { openWarehouse: async () => null }
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.run({}, lakeOnly)
  await runAfter(scenario, 2 * RETENTION, lakeOnly)
  expect((await scenario.run()).warehouse.mode).toBe('full')
  await scenario.verify()
})

test('a run with its clock years ahead does not stop later runs from loading', async () => {
  const scenario = await built(FILES)
  await runAfter(scenario, 1000 * DAY)
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await runAfter(scenario, -1000 * DAY)
  await scenario.verify()
})

test.for([
  ['one slice', {}],
  ['several slices', { sliceRows: 2 }],
])('in a day of %s, the rows of a pruned file leave the staged file that they shared', async ([, limits]) => {
  const scenario = await built(
    { ...FILES, 'log_data/forget.json': [play({ userId: '9', lastName: 'Zzyzx' })] },
    { limits },
  )
  const mentions = async () => {
    const objects = await Promise.all((await keysOf(scenario, '')).map((key) => scenario.lake.get(key)))
    return objects.filter(({ bytes }) => Buffer.from(bytes).includes('Zzyzx')).length
  }
  expect(await mentions()).toBeGreaterThan(0)
  await scenario.archive('log_data/forget.json')
  await scenario.run({ prune: true })
  await runAfter(scenario, RETENTION + HOUR)
  expect(await mentions()).toBe(0)
  await scenario.verify()
  // A new song visits every slice. None of them takes the rewritten file for a change.
  await scenario.upload('song_data/new.json', [song({ song_id: 'S9', title: 'Unplayed' })])
  await scenario.run()
  expect(scenario.lake.calls.filter(({ key }) => String(key).includes('/events-'))).toEqual([])
})

test('a clean-up that meets its deadline is not done, and the next runs go on from where it stopped', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.upload('log_data/1.json', dayOfPlays(2))
  await scenario.run()
  scenario.now += RETENTION + HOUR
  const unhurried = await scenario.copy()
  unhurried.now += RETENTION + HOUR
  await unhurried.run()

  const hurried = { perform: ({ step }, run) => STEPS[step]({ ...scenario.pipeline, deadline: 0 }, run) }
  let runs = 0
  do await scenario.run({}, hurried)
  while (++runs < 100 && (await readHead(scenario.lake)).cleanUp.reached !== undefined)
  expect(runs).toBeGreaterThan(3)
  for (const folder of ['commits/', 'data/', 'staged/'])
    expect(await keysOf(scenario, folder)).toEqual(await keysOf(unhurried, folder))
})

test('a receipt that has waited for longer than the retention does not keep older files from going', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.upload('log_data/1.json', dayOfPlays(2))
  await scenario.run()
  scenario.now += DAY
  await scenario.upload('log_data/3.json', dayOfPlays(3))
  await scenario.normalize('log_data/3.json')
  await scenario.archive('log_data/3.json')
  scenario.now += 2 * RETENTION
  scenario.lake.hooks.before = async ({ method, key }) => {
    const isFull = method === 'put' && key.startsWith('data/')
    if (isFull && (await keysOf({ lake: scenario.lake.unwatched }, 'commits/')).length > 1)
      throw new Error('ENOSPC')
  }
  await scenario.run()
  expect((await scenario.verify()).songplays).toHaveLength(6)
})

test('after 1,000 small uploads and runs, the lake is within twice a fresh one, and a run costs what the tenth did', async () => {
  const scenario = new Scenario({ warehouse: false })
  const requests = []
  for (let i = 1; i <= 1000; i++) {
    const plays = [0, 1, 2].map((n) =>
      play({ ts: NOV_1 + i * HOUR + n, userId: `${(i + n) % 20}`, song: `Song ${i % 99}` }),
    )
    if (i % 7 === 1)
      await scenario.upload(`song_data/${i}.json`, [song({ song_id: `S${i}`, title: `Tune ${i}` })])
    else await scenario.upload(`log_data/${i}.json`, plays)
    await runAfter(scenario, HOUR)
    requests.push(scenario.lake.calls.length + scenario.raw.calls.length)
  }
  await runAfter(scenario, RETENTION + 2 * DAY)
  await scenario.verify()

  const fresh = await built(Object.fromEntries(scenario.files), { warehouse: false })
  const bytes = async (each) => sum(await objectsOf(each), ({ size }) => size)
  expect(await bytes(scenario)).toBeLessThan(2 * (await bytes(fresh)))
  expect(requests[999]).toBeLessThan(1.3 * requests[9])
  for await (const [, { parts }] of daysOf(scenario.lake, await currentCommit(scenario.lake)).entries()) {
    expect(parts.length).toBeLessThanOrEqual(3)
  }
})

test('a run that does not give the retention leaves a long one as it is', async () => {
  const scenario = await built(FILES, { warehouse: false, request: { retentionDays: 365 } })
  await scenario.upload('log_data/1.json', dayOfPlays(5))
  await scenario.run()
  await runAfter(scenario, 300 * DAY)
  expect([...scenario.lake.changed('commits/'), ...scenario.lake.changed('data/')]).toEqual([])
  await runAfter(scenario, 130 * DAY)
  expect(scenario.lake.changed('commits/')).toHaveLength(1)
})
