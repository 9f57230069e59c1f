import { expect, test } from 'vitest'
import { mapInParallel } from '../../shared/concurrency.ts'
import { LeaseLostError } from '../../shared/errors.ts'
import { LATE_WRITE_MS } from '../../shared/lake/checks.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { STEPS } from '../../shared/run/perform.ts'
import { FAN_OUTS } from '../../shared/run/steps.ts'
import { plan } from '../../shared/steps/plan/plan.ts'
import { dayOfPlays, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const SONGS = [song(), song({ song_id: 'S2', year: 1999 })]
const RETITLED = [song(), song({ song_id: 'S2', year: 1999, title: 'Ebb' })]
const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': SONGS }

/** Makes the next write of a key time out, and returns a function that lands it after all. */
function holdBack({ lake }, part) {
  const { put } = lake
  let held: unknown[]
  lake.put = async (...request) => {
    if (!request[0].includes(part)) return put(...request)
    lake.put = put
    held = request
    throw new Error('timed out')
  }
  return () => put(...held)
}

test.each([
  [
    'creates a file that the commit lacks',
    'log_data/1.json',
    dayOfPlays(2),
    'time/year=2018/month=11/2018-11-02',
  ],
  [
    'finds the content that it expected back in place',
    'song_data/s.json',
    RETITLED,
    'year=1999/artist_id=A1',
  ],
])("a failed run's write that lands late and %s is undone an hour later", async (_, key, records, target) => {
  const scenario = await built(FILES, { warehouse: false })
  const land = holdBack(scenario, target)
  await scenario.upload(key, records)
  await expect(scenario.run()).rejects.toThrow('timed out')
  await scenario.upload(key, FILES[key])
  await scenario.run()
  const tables = await scenario.verify()

  await land()
  expect(await scenario.tables()).not.toEqual(tables)
  scenario.now += LATE_WRITE_MS
  await scenario.run()
  await scenario.verify()
  expect(scenario.lake.changed('tables/')).toEqual([expect.stringContaining(target)])
  expect((await readHead(scenario.lake)).checks.bookings).toEqual([])
})

test("a plan whose work file lands after its retry's does not commit one reading's sources with another's rows", async () => {
  const scenario = await built(FILES, { warehouse: false })
  const { pipeline, lake } = scenario
  const failToPlan = async (run) => {
    if ((await currentCommit(lake)).sequence > 1) return
    const land = holdBack(scenario, '/plan.json')
    await expect(plan(pipeline, run)).rejects.toThrow('timed out')
    await scenario.upload('log_data/1.json', dayOfPlays(3))
    lake.hooks.after = async ({ method, key }) => {
      if (method !== 'put' || !key.endsWith('/day-changes.json')) return
      lake.hooks.after = null
      await land()
      await scenario.upload('log_data/1.json', dayOfPlays(4))
      await scenario.normalize('log_data/1.json')
    }
  }
  await scenario.upload('log_data/1.json', dayOfPlays(2))
  await scenario.normalize('log_data/1.json')
  const perform = async ({ step }, run) => {
    if (step === 'resync') await failToPlan(run)
    return STEPS[step](pipeline, run)
  }
  await scenario.run({}, { perform })
  await scenario.verify()
})

test('a receipt that goes between the listing and its reading is not taken for damage', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.normalize('log_data/1.json')
  scenario.lake.hooks.before = async ({ method, key }) => {
    if (method === 'get' && key.startsWith('inbox/')) await scenario.lake.unwatched.delete([key])
  }
  expect((await scenario.run()).commit).toBe(1)
})

test('a run that wakes to find its files cleared away says that it was taken over, not that the lake is damaged', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.upload('song_data/s.json', [song({ title: 'Ebb' })])
  scenario.lake.hooks.before = async ({ method, key }) => {
    if (method !== 'get' || !key.includes('/changed-keys.')) return
    scenario.lake.hooks.before = null
    await scenario.run()
  }
  await expect(scenario.run()).rejects.toThrow(LeaseLostError)
  await scenario.verify()
})

test('a removal that outlives its own retry does not undo the writes that follow it', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.upload('song_data/s.json', [song({ year: 1999 }), song({ song_id: 'S2' })])
  async function fanOut({ fanOut: step }, run, batches) {
    await mapInParallel(Array(batches).keys(), (batch) => FAN_OUTS[step](scenario.pipeline, run, batch))
    if (step === 'writeTables') await FAN_OUTS.removeStale(scenario.pipeline, run, 0)
    return []
  }
  await scenario.run({}, { fanOut })
  await scenario.verify()
})
