import { expect, onTestFinished, test, vi } from 'vitest'
import { findHoldings } from '../../cli/erase/holdings.ts'
import { collect } from '../../shared/collections.ts'
import { addErasedUsers, removeErasedUsers } from '../../shared/lake/erased-users.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { currentRejections } from '../../shared/lake/rejects.ts'
import { STEPS } from '../../shared/run/perform.ts'
import { erasureRemains } from '../../shared/steps/erase/progress.ts'
import { openFixture } from '../compatibility/fixture.ts'
import { requestFor } from '../support/model.ts'
import { DAY, dayOfPlays, HOUR, jsonLines, NOV_1, play } from '../support/records.ts'
import { built, TINY_LIMITS } from '../support/scenario.ts'
import { FIELDS, FILES, hasTraces, PLANTED, theirDay, tracesIn, withoutThem } from './traces.ts'

const BROKEN = `${JSON.stringify(theirDay(1)[0]).slice(0, -9)}\n${jsonLines([
  { ...theirDay(1)[0], ts: PLANTED.sessionId / 10 + 0.5, length: PLANTED.lastName },
  { ...theirDay(1)[0], session_id: 5 },
])}`

/** A lake that has had them in several commits, in rejections, in a replaced file, and in its inbox. */
async function lakeWithThem(options = {}) {
  const scenario = await built(FILES, { ...options, request: { ...requestFor(FIELDS), songsLayout: 'year' } })
  scenario.fields = FIELDS
  await scenario.upload('log_data/broken.json', [], BROKEN)
  await scenario.upload('log_data/replaced.json', [...theirDay(3), play({ ts: NOV_1 + 2 * DAY + 9 })])
  await scenario.run()
  await scenario.upload('log_data/replaced.json', [])
  await scenario.run()
  await scenario.upload('log_data/waiting.json', [...theirDay(5), ...dayOfPlays(5)])
  await scenario.normalize('log_data/waiting.json')
  return scenario
}

async function erase(scenario, users = [PLANTED.userId]) {
  await addErasedUsers(scenario.lake, users)
  return scenario.run()
}

async function expectGone(scenario) {
  expect(await tracesIn(scenario.lake.unwatched)).toEqual([])
  expect(
    await erasureRemains(scenario.lake, await readHead(scenario.lake), Boolean(scenario.warehousePath)),
  ).toEqual([])
  scenario.files = withoutThem(scenario.files)
  await scenario.verifyAgainstFreshBuild()
}

const folders = (keys) => [...new Set(keys.map((key) => key.split('/')[0]))]

test.each([
  ['usual', {}],
  ['tiny', TINY_LIMITS],
])(
  'with %s limits and no raw file, nothing of the user is left, and all else is as in a fresh build',
  async (_, limits) => {
    const scenario = await lakeWithThem({ limits })
    for (const key of scenario.files.keys()) await scenario.archive(key)
    expect(folders(await tracesIn(scenario.lake))).toEqual([
      'commits',
      'data',
      'iceberg',
      'inbox',
      'rejects',
      'staged',
      'tables',
    ])
    expect(hasTraces(scenario.warehousePath)).toBe(true)

    const summary = await erase(scenario)
    expect(summary.erasure).toMatchObject({ records: 10, rawFileCount: 5, remains: [] })
    expect(summary.records).toEqual({ read: 5, accepted: 3, duplicate: 0, rejected: 0, erased: 2 })
    expect(scenario.lake.changed('tables/songplays/').join()).not.toMatch(/11-03|12-10/)
    expect(hasTraces(scenario.warehousePath)).toBe(false)
    await expectGone(scenario)
  },
)

test('rejections keep their file, line and field, and nothing from the record, also later ones', async () => {
  const scenario = await lakeWithThem({ warehouse: false })
  await erase(scenario)
  await scenario.upload('log_data/later.json', [], BROKEN)
  await scenario.run()
  const files = await collect(currentRejections(scenario.lake, await currentCommit(scenario.lake)))
  expect(files.map(({ file }) => file)).toEqual(['log_data/broken.json', 'log_data/later.json'])
  for (const { kept } of files) {
    expect(kept).toMatchObject([
      { line: 1, reason: expect.stringContaining('cut short'), text: '' },
      { line: 2, reason: expect.stringMatching(/^"ts" is …, not a time/), text: '' },
      { line: 3, reason: expect.stringMatching(/^"sessionId" is ambiguous/), text: '' },
    ])
  }
  await expectGone(scenario)
})

test('no upload, rebuild or loss of a file brings the user back', async () => {
  const scenario = await lakeWithThem({ warehouse: false })
  await erase(scenario)
  await scenario.upload('log_data/again.json', [...theirDay(1), ...theirDay(9)])
  expect((await scenario.run()).records).toMatchObject({ read: 4, accepted: 0, erased: 4 })
  await expectGone(scenario)

  const current = async () => (await readHead(scenario.lake)).commit
  for (const lost of [[], ['head.json'], [current], ['erased.json'], ['head.json', 'erased.json']]) {
    await scenario.lake.delete(await Promise.all(lost.map((key) => (key === current ? current() : key))))
    await scenario.run({ rebuild: true, prune: true })
    await expectGone(scenario)
  }
})

test('a normalizer that started before the erasure and ends after it leaves nothing of the user', async () => {
  const scenario = await lakeWithThem({ warehouse: false, limits: { partRows: 2 } })
  await scenario.upload('log_data/late.json', [...theirDay(7), ...dayOfPlays(7)])
  const { bytes } = await scenario.raw.get('log_data/late.json')
  scenario.lake.hooks.before = async ({ method, key }) => {
    if (method !== 'put' || !key.startsWith('staged/')) return
    scenario.lake.hooks.before = null
    await scenario.archive('log_data/late.json')
    await erase(scenario)
    await scenario.raw.put('log_data/late.json', bytes)
  }
  await scenario.normalize('log_data/late.json')
  expect(await tracesIn(scenario.lake)).toEqual([])
  await scenario.run()
  await expectGone(scenario)
})

test('what a normalizer wrote before the erasure goes even if it lands after it, and even without its receipt', async () => {
  const scenario = await lakeWithThem({ warehouse: false })
  await scenario.upload('log_data/late.json', [...theirDay(7), ...dayOfPlays(7)])
  const { put } = scenario.lake
  const late = []
  scenario.lake.put = async (...write) => void late.push(write)
  await scenario.normalize('log_data/late.json')
  scenario.lake.put = put
  await erase(scenario)

  for (const write of late) await put(...write)
  await scenario.run()
  await expectGone(scenario)

  for (const write of late.filter(([key]) => key.startsWith('staged/'))) await put(...write)
  expect(await tracesIn(scenario.lake)).not.toEqual([])
  scenario.now += 2 * HOUR
  await scenario.run()
  await expectGone(scenario)
})

test('files that were staged by a clock that ran ahead are swept all the same', async () => {
  const scenario = await lakeWithThem({ warehouse: false })
  scenario.now -= HOUR
  await erase(scenario)
  await expectGone(scenario)
})

test('after a crash at any write, status says that the erasure is unfinished, and the next run finishes it', async () => {
  const isWrite = ({ method }) => /put|delete/.test(method)
  const original = await lakeWithThem({ warehouse: false })
  await addErasedUsers(original.lake, [PLANTED.userId])
  const whole = await original.copy()
  await whole.run()
  const writes = whole.lake.calls.filter(isWrite).length
  await expectGone(whole)
  const expected = await whole.tables()

  for (let crashAt = 0; crashAt < writes; crashAt++) {
    const scenario = await original.copy()
    const { lake } = scenario
    let done = 0
    lake.hooks.before = (call) => {
      if (done >= crashAt) throw new Error('crashed')
      if (isWrite(call)) done++
    }
    await expect(scenario.run()).rejects.toThrow()
    lake.hooks.before = null
    if ((await erasureRemains(lake, await readHead(lake))).length === 0)
      expect(await tracesIn(lake)).toEqual([])
    await scenario.run()
    expect(await tracesIn(lake), `after ${crashAt} writes`).toEqual([])
    expect(await scenario.tables(), `after ${crashAt} writes`).toEqual(expected)
  }
})

test('ten thousand users take no more requests than one', async () => {
  const original = await lakeWithThem({ warehouse: false })
  const requests = []
  for (const others of [0, 9999]) {
    const scenario = await original.copy()
    await erase(scenario, [PLANTED.userId, ...Array.from({ length: others }, (_, i) => `other ${i}`)])
    requests.push(scenario.lake.calls.length)
  }
  expect(requests[1]).toBe(requests[0])
})

test('an undo reads again only the files that held erased records, and other users stay erased', async () => {
  const scenario = await built({ ...FILES, 'log_data/9.json': [play({ ts: NOV_1 + 9 * DAY, userId: '9' })] })
  await erase(scenario, [PLANTED.userId, '9'])
  await removeErasedUsers(scenario.lake, [PLANTED.userId])
  expect((await scenario.run()).files).toMatchObject({ read: 5, unchanged: 3 })
  scenario.files.set('log_data/9.json', [])
  await scenario.verifyAgainstFreshBuild()
  expect((await scenario.run()).files.read).toBe(0)
})

test('an id that format 1 stored as "7.0" is erased as 7, although its raw file is gone', async () => {
  const { scenario } = await openFixture('format-1-archived')
  for (const key of scenario.files.keys()) await scenario.archive(key)
  await scenario.run()
  const ids = async () => (await scenario.tables()).users.map((user) => user.user_id)
  const before = await ids()
  expect(before).toContain('7.0')
  const { seen } = await findHoldings(scenario.lake, await currentCommit(scenario.lake), ['7'])
  expect([...seen]).toEqual(['7'])
  await erase(scenario, ['7'])
  expect(await ids()).toEqual(before.filter((id) => Number(id) !== 7))
})

test('an ordinary run finishes an erasure whose record was lost with the head', async () => {
  const scenario = await lakeWithThem()
  await erase(scenario)
  await scenario.lake.delete(['head.json'])
  await scenario.run()
  await expectGone(scenario)
})

test('a sweep that runs out of time goes on where it stopped, over more files than one request deletes', async () => {
  const scenario = await lakeWithThem({ warehouse: false })
  const [{ key }] = await collect(scenario.lake.list('staged/'))
  for (let i = 0; i < 2100; i++)
    await scenario.lake.put(key.replace(/\/[^/]*\//, `$&${i}-`), Buffer.from(PLANTED.lastName))
  await addErasedUsers(scenario.lake, [PLANTED.userId])
  const sweeps = []
  const step = STEPS.cleanUp
  vi.spyOn(STEPS, 'cleanUp').mockImplementation(async (pipeline, run) => {
    sweeps.push(await step({ ...pipeline, deadline: 0 }, run))
    return sweeps.at(-1)
  })
  onTestFinished(() => vi.restoreAllMocks())
  await scenario.run()
  expect(sweeps.map(({ isUnfinished }) => isUnfinished)).toEqual([true, true, false])
  await expectGone(scenario)
})

test.for(['{"list', '{"list": {"revision": 9, "hashes": []}, "digest": "0"}'])(
  'a list of erased users that is damaged to %s is restored from the commit',
  async (damaged) => {
    const scenario = await lakeWithThem({ warehouse: false })
    await erase(scenario)
    await scenario.lake.put('erased.json', Buffer.from(damaged))
    await scenario.upload('log_data/again.json', theirDay(9))
    await scenario.run()
    await expectGone(scenario)
  },
)
