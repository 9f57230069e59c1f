import { expect, test } from 'vitest'
import { AuditError, DamagedLakeError } from '../../shared/errors.ts'
import { FileWriter, readRows } from '../../shared/lake/files.ts'
import { BUILT_SLICES, CANDIDATE } from '../../shared/steps/work-files.ts'
import { TABLES } from '../../shared/tables/all.ts'
import { dayOfPlays, pageView, song } from '../support/records.ts'
import { built, keysOf, Scenario } from '../support/scenario.ts'

const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song(), song({ song_id: 'S2' })] }

test('a damaged staged file is named rather than read as fewer rows, and a rebuild gets past it', async () => {
  const scenario = await built(FILES)
  const [key] = scenario.lake.changed('staged/').filter((each) => each.includes('events-'))
  await scenario.lake.put(key, (await scenario.lake.get(key)).bytes.slice(0, -1))
  await scenario.upload('log_data/more.json', dayOfPlays(1).slice(1))

  const failure = await scenario.run().catch((error) => error)
  expect(failure).toBeInstanceOf(DamagedLakeError)
  expect(failure.message).toContain(`${key} in memory: is damaged`)
  await scenario.run({ rebuild: true })
  await scenario.verify()
})

const HARMS = {
  missing: (lake, key) => lake.delete([key]),
  damaged: async (lake, key) => lake.put(key, (await lake.get(key)).bytes.slice(0, -3)),
}

/** A lake with every kind of file, a receipt still waiting among them. */
async function lakeWithHistory() {
  const scenario = await built(
    { ...FILES, 'log_data/40.json': dayOfPlays(40) },
    { warehouse: false, request: { songsLayout: 'year' } },
  )
  await scenario.upload('log_data/bad.json', [], 'not JSON')
  await scenario.run()
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.normalize('log_data/2.json')
  return scenario
}

test.each(Object.keys(HARMS))(
  'whichever file is %s, a run names it or does without, and a rebuild recovers',
  async (harm) => {
    const files = (await keysOf(await lakeWithHistory())).length
    const outcomes = new Set()
    for (let i = 0; i < files; i++) {
      const scenario = await lakeWithHistory()
      const key = (await keysOf(scenario))[i]
      await HARMS[harm](scenario.lake, key)
      await scenario.upload('log_data/more.json', dayOfPlays(1).slice(1))
      await scenario.upload('song_data/more.json', [song({ song_id: 'S0' })])

      const failure = await scenario.run().then(
        () => null,
        (error) => error,
      )
      if (failure) expect(failure.message).toContain(key)
      else if (!key.startsWith('tables/')) await scenario.verify()
      outcomes.add(failure ? 'named' : 'not needed')

      // Without the commit, nothing shows that no raw file has been archived.
      await scenario.run({ rebuild: true }).catch((error) => {
        expect(key).toMatch(/^commits\//)
        expect(error.message).toContain('rebuild with force to go on from commit 1')
        return scenario.run({ rebuild: true, force: true })
      })
      await scenario.verify()
      expect(await keysOf(scenario, 'tables/songs/'), key).toEqual(['tables/songs/year=2004/songs.parquet'])
      expect(await keysOf(scenario, 'rejects/'), key).toHaveLength(1)
    }
    expect(outcomes.size).toBe(2)
  },
)

test('a rebuild of more files than one commit takes gets past a damaged staged file of the last', async () => {
  const days = [1, 2, 3, 4].map((day) => [`log_data/${day}.json`, dayOfPlays(day)])
  const scenario = await built(Object.fromEntries(days), { limits: { batchFiles: 1, commitFiles: 1 } })
  await scenario.lake.delete((await keysOf(scenario, 'staged/')).filter((key) => /11-0[14]/.test(key)))
  expect((await scenario.run({ rebuild: true })).commit).toBe(scenario.summary.commit + 1)
  await scenario.verify()
})

test('a rebuild removes stray files from the tables', async () => {
  const scenario = await built(FILES)
  const before = await keysOf(scenario, 'tables/')
  for (const key of ['tables/time/year=2018/month=11/copy.parquet', 'tables/users/_SUCCESS']) {
    await scenario.lake.put(key, Buffer.from('stray'))
  }
  await scenario.run({ rebuild: true })
  expect(await keysOf(scenario, 'tables/')).toEqual(before)
})

test('a lake in a newer format is refused and left as it is', async () => {
  const scenario = await built(FILES)
  await scenario.lake.put('head.json', Buffer.from('{"format": 4}'))
  await expect(scenario.run()).rejects.toThrow(/format 4.*Upgrade/)
  expect(scenario.lake.changed('')).toEqual([])
})

test.each([
  'tables/users/part-00000.parquet',
  'rejects/2017.csv',
  'data/log_data/1.json',
  'work/plan.txt',
  'staged/orders.parquet',
  'staged/2017/a.b.json',
  'inbox/letter.json',
])("a folder with someone else's %s is refused and left as it is", async (key) => {
  const scenario = new Scenario()
  await scenario.upload('log_data/1.json', dayOfPlays(1))
  await scenario.lake.put(key, Buffer.from('theirs'))
  await expect(scenario.run()).rejects.toThrow(`${key} but no head.json`)
  expect(scenario.lake.changed('')).toEqual([])
})

// Each of these stands for a bug in a building step: a well-formed file with the wrong rows.
const FAULTS = [
  ['songplays', (rows) => [rows[0], rows[0], rows[2]], /songplays of 2018-11-01 repeats or misorders/],
  ['songplays', (rows) => rows.slice(1), /accounts for 3 of its 4 events/],
  ['songplays', (rows) => rows.map((row) => ({ ...row, song_id: 'S9' })), /no row in songs/],
  [
    'songplays',
    (rows) => rows.map((row) => ({ ...row, start_time: 0 })),
    /of 2018-11-01 holds .* lies outside it/,
  ],
  ['time', (rows) => rows.slice(1), /no row in time/],
  ['time', (rows) => [rows[0], rows[0], rows[2]], /time of 2018-11-01 repeats/],
  ['activity', () => [], /accounts for 3 of its 4 events/],
  ['activity', (rows) => [rows[0], rows[0]], /activity of 2018-11-01 repeats/],
  ['activity', (rows) => [{ ...rows[0], user_id: '9' }], /activity has a user_id with no row in users/],
  ['users', (rows) => rows.slice(1), /no row in users/],
  ['users', (rows) => [...rows, rows[0]], /users has 2 keys in 3 rows/],
  ['user_levels', (rows) => [...rows, rows[0]], /user_levels has 2 keys in 3 rows/],
  ['songs', (rows) => [...rows, rows[0]], /songs has 2 keys in 3 rows/],
  ['songs', (rows) => rows.slice(1), /S1 can be matched, but has no row in songs/],
  ['artists', () => [], /no row in artists/],
]

test.each(FAULTS)('the audit stops a wrong %s table (%#)', async (table, spoil, problem) => {
  await expectAuditToFail(problem, async ({ lake }, candidate, [{ slice }]) => {
    const file = slice[table] ?? Object.values(candidate.dimensions[table])[0]
    const { columns } = TABLES[table]
    const rows = spoil(await readRows(lake, columns, file))
    Object.assign(file, await new FileWriter(lake, 'data/spoiled').rows(table, columns, rows))
  })
})

test('the audit stops a commit whose counts do not add up', async () => {
  await expectAuditToFail(/7 records were accepted, but 6 are stored/, (_, candidate) => {
    candidate.fileTotals.read++
  })
})

async function expectAuditToFail(problem, tamper) {
  const scenario = new Scenario({ warehouse: false })
  const { lake } = scenario
  for (const [key, records] of Object.entries(FILES)) await scenario.upload(key, records)
  await scenario.upload('log_data/home.json', [pageView({ itemInSession: 9 })])
  lake.hooks.after = async ({ method, key }) => {
    if (method !== 'put' || !key.endsWith('/candidate.json')) return
    lake.hooks.after = null
    const run = key.split('/')[1]
    const candidate = await CANDIDATE.read(lake, run)
    const slices = await BUILT_SLICES.batch(0).read(lake, run)
    await tamper(scenario, candidate, slices)
    await CANDIDATE.write(lake, run, candidate)
    await BUILT_SLICES.batch(0).write(lake, run, slices)
  }

  const failure = await scenario.run().catch((error) => error)
  expect(failure).toBeInstanceOf(AuditError)
  expect(failure.message).toMatch(problem)
  expect([...lake.changed('commits/'), ...lake.changed('tables/')]).toEqual([])
  await scenario.run()
  await scenario.verify()
}
