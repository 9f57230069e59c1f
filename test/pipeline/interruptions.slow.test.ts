import { setTimeout } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { ConflictError, LeaseLostError } from '../../shared/errors.ts'
import { readHead } from '../../shared/lake/head.ts'
import { STEPS } from '../../shared/run/perform.ts'
import { expectedTables } from '../support/model.ts'
import { withoutIds } from '../support/read-tables.ts'
import { dayOfPlays, minutesOfPlays, play, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const BEFORE = {
  'log_data/1.json': dayOfPlays(1),
  'log_data/2.json': dayOfPlays(2),
  'song_data/s.json': [song(), song({ song_id: 'S2', year: 1999 }), song({ song_id: 'S3' })],
}

// A day goes, a day is cut finer, and two songs trade places.
const AFTER = {
  'log_data/1.json': dayOfPlays(3),
  'log_data/2.json': [...dayOfPlays(2), play({ ts: dayOfPlays(2)[0].ts + 1 })],
  'song_data/s.json': [song({ year: 1999 }), song({ song_id: 'S2' }), song({ song_id: 'S3' })],
}

async function uploadAll(scenario, files) {
  for (const [key, records] of Object.entries(files)) await scenario.upload(key, records)
}

async function aboutToChange(options = { warehouse: false }) {
  const scenario = await built(BEFORE, { ...options, limits: { sliceRows: 3 } })
  await uploadAll(scenario, AFTER)
  return scenario
}

const isWrite = ({ method }) => ['put', 'delete', 'deleteVersion'].includes(method)

async function writesInChange() {
  const scenario = await aboutToChange()
  await scenario.run()
  return scenario.lake.calls.filter(isWrite).length
}

function expectUniqueKeys({ songs, songplays, time }) {
  for (const keys of [
    songs.map((r) => r.song_id),
    songplays.map((r) => r.songplay_id),
    time.map((r) => r.start_time),
  ]) {
    expect(keys).toEqual([...new Set(keys)])
  }
}

test.each([
  ['the same files', AFTER],
  ['the files put back as they were', BEFORE],
])(
  'after a crash at any write, no table shows a key twice, and a run over %s ends right',
  async (_, files) => {
    const expected = await expectedTables(new Map(Object.entries(files)))
    const writes = await writesInChange()
    for (let survive = 0; survive < writes; survive++) {
      const scenario = await aboutToChange()
      let written = 0
      scenario.lake.hooks.before = (call) => {
        if (isWrite(call) && written++ >= survive) throw new Error('crash')
      }
      await expect(scenario.run()).rejects.toThrow('crash')
      expectUniqueKeys(await scenario.tables())

      scenario.lake.hooks.before = null
      await uploadAll(scenario, files)
      await scenario.run()
      expect(withoutIds(await scenario.tables()), `crash after ${survive} writes`).toEqual(expected)
    }
  },
)

const MORNING = minutesOfPlays(0, 30)

async function withLayers(count) {
  const scenario = await built({ 'log_data/m.json': MORNING }, { warehouse: false, limits: { layerRows: 1 } })
  for (let layer = 0; layer < count; layer++) {
    await scenario.upload(`log_data/${layer}.json`, minutesOfPlays(30 + layer, 1))
    await scenario.run()
  }
  return scenario
}

test.each([
  ['an append', 1, { 'log_data/n.json': minutesOfPlays(40, 1) }],
  ['a merge', 4, { 'log_data/n.json': minutesOfPlays(40, 1) }],
  ['a correction, whose row the next upload brings back', 2, { 'log_data/m.json': MORNING.slice(1) }],
])('after a crash at any write of %s, no table ever shows a key twice', async (_, layers, change) => {
  const layered = await withLayers(layers)
  const next = { 'log_data/o.json': [MORNING[0], ...minutesOfPlays(50, 1)] }
  const expected = await expectedTables(
    new Map([...layered.files, ...Object.entries({ ...change, ...next })]),
  )
  for (let survive = 0, hasCrashed = true; hasCrashed; survive++) {
    const scenario = await layered.copy()
    await uploadAll(scenario, change)
    let written = 0
    scenario.lake.hooks.before = (call) => {
      if (isWrite(call) && written++ >= survive) throw new Error('crash')
    }
    hasCrashed = await scenario.run().then(
      () => false,
      (error) => expect(error.message).toContain('crash') ?? true,
    )
    // Files are written side by side, so the slice's own is held up to let a layer overtake it.
    scenario.lake.hooks.before = async ({ method, key }) => {
      if (method === 'put' && key.endsWith('2018-11-01.parquet')) await setTimeout(5)
    }
    scenario.lake.hooks.after = async (call) => {
      if (call.method === 'put' && call.key.startsWith('tables/')) expectUniqueKeys(await scenario.tables())
    }
    expectUniqueKeys(await scenario.tables())
    await uploadAll(scenario, next)
    await scenario.run()
    expect(withoutIds(await scenario.tables()), `crash after ${survive} writes`).toEqual(expected)
  }
})

test('a run that stalls before any write, and wakes after a takeover, does not undo its successor', async () => {
  const latest = {
    'log_data/1.json': dayOfPlays(3).slice(1),
    'log_data/2.json': AFTER['log_data/2.json'].slice(1),
  }
  const expected = await expectedTables(new Map(Object.entries({ ...AFTER, ...latest })))
  const writes = await writesInChange()
  for (let stallAt = 1; stallAt < writes; stallAt++) {
    const scenario = await aboutToChange()
    let written = 0
    let successors = []
    scenario.lake.hooks.before = async (call) => {
      if (!isWrite(call) || written++ !== stallAt) return
      await uploadAll(scenario, latest)
      await scenario.run()
      successors = await collect(scenario.lake.list('tables/'))
    }
    await scenario.run().catch((error) => expect(error).toBeInstanceOf(LeaseLostError))
    expect(successors.length).toBeGreaterThan(0)
    for (const { key, version } of successors)
      expect(await scenario.lake.stat(key)).toMatchObject({ version })
    // A file that the stalled run created stands until the next run.
    await scenario.run()
    expect(withoutIds(await scenario.tables()), `stall at write ${stallAt}`).toEqual(expected)
  }
})

test.each([
  ['a conflict', () => new ConflictError('collided with its own retry')],
  ['a lost connection', () => new Error('socket hang up')],
])('a write of the head that lands and then reports %s is recognised', async (_, failure) => {
  const scenario = await aboutToChange({})
  scenario.lake.hooks.after = ({ method, key }) => {
    if (method === 'put' && key === 'head.json') throw failure()
  }
  expect((await scenario.run()).commit).toBe(2)
  expect(await readHead(scenario.lake)).toMatchObject({ lease: null, superseded: [] })
  await scenario.verify()
})

test('a failed run releases the lease and leaves no notes', async () => {
  const scenario = await aboutToChange()
  scenario.lake.hooks.before = ({ key }) => {
    if (String(key).startsWith('commits/0000000002')) throw new Error('disk full')
  }
  await expect(scenario.run()).rejects.toThrow('disk full')
  expect((await readHead(scenario.lake)).lease).toBeNull()
  expect((await scenario.lake.list('work/').next()).done).toBe(true)
})

test('a small run that is built again after its commit, in other bytes, does not commit twice', async () => {
  const scenario = await built(BEFORE)
  await scenario.upload('log_data/3.json', dayOfPlays(3))
  const { pipeline } = scenario
  const heads = []
  async function perform({ step }, run) {
    const result = await STEPS[step](pipeline, run)
    if (step !== 'buildAtOnce') return result
    heads.push(await readHead(scenario.lake))
    await STEPS[step]({ ...pipeline, limits: { ...pipeline.limits, pageBytes: 400 } }, run)
    heads.push(await readHead(scenario.lake))
    return result
  }
  await scenario.run({}, { perform })
  expect(heads).toEqual([heads[0], heads[0]])
})
