import { parquetMetadata } from 'hyparquet'
import { expect, test, vi } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { parseRules } from '../../shared/raw/rules.ts'
import { resolveEvents as resolving } from '../../shared/tables/resolve.ts'
import { DAY, dayOfPlays, HOUR, minutesOfPlays, NOV_1, pageView, play, song } from '../support/records.ts'
import { built, keysOf } from '../support/scenario.ts'

vi.mock('../../shared/tables/resolve.ts', { spy: true })

const MORNING = minutesOfPlays(0, 60)
const FOLDER = 'tables/songplays/year=2018/month=11/'
const limits = { layerRows: 2 }

const BOTS = [{ user_agent: 'Bot' }]
const WITHOUT_BOTS = { request: { rules: parseRules({ events: { exclude: BOTS } }) } }

const busyDay = (options = {}) =>
  built({ 'log_data/m.json': MORNING, 'song_data/s.json': [song()] }, { limits, ...options })

async function send(scenario, name, records) {
  await scenario.upload(`log_data/${name}.json`, records)
  return scenario.run()
}

const filesOfFirstDay = async (scenario) =>
  (await keysOf(scenario, `${FOLDER}2018-11-01`)).map((key) => key.slice(FOLDER.length))

const keysRead = ({ lake }, pattern) =>
  lake.calls.flatMap(({ method, key }) => (method === 'get' && pattern.test(key) ? key : []))

async function bytesUnder({ lake }, prefix) {
  const files = await collect(lake.unwatched.list(prefix))
  return files.reduce((total, { size }) => total + size, 0)
}

test('new, late and repeated events make one small file, and the warehouse copies only those rows', async () => {
  const scenario = await busyDay()
  const late = play({ ts: NOV_1 + 1 })
  const atOldInstant = play({ ts: MORNING[7].ts, sessionId: 2 })
  const summary = await send(scenario, 'n', [...minutesOfPlays(60, 3), late, atOldInstant, MORNING[3]])

  expect(scenario.lake.changed('tables/')).toEqual([
    `${FOLDER}2018-11-01.layer-2.parquet`,
    'tables/time/year=2018/month=11/2018-11-01.layer-2.parquet',
    'tables/user_levels/user_levels.parquet',
  ])
  expect(summary).toMatchObject({ records: { read: 6, duplicate: 1 }, warehouse: { rows: 5 + 4 + 10 } })
  await scenario.verifyAgainstFreshBuild()
})

test.each([
  ['wins with another value', 'n', { ...MORNING[3], location: 'Oslo' }],
  ['loses with another value', 'a', { ...MORNING[3], location: 'Oslo' }],
  ['fills a gap', 'a', { ...MORNING[3], status: 200 }],
])('a copy that %s has its slice built again', async (_, name, copy) => {
  const scenario = await busyDay()
  await send(scenario, 'later', minutesOfPlays(60, 3))
  const { findings } = await send(scenario, name, [copy])
  expect(await filesOfFirstDay(scenario)).toEqual(['2018-11-01.parquet'])
  expect(findings.map(({ kind }) => kind)).toEqual(copy.status ? [] : ['conflict'])
  await scenario.verifyAgainstFreshBuild()
})

test.each([
  ['fills a gap in', { location: null }, {}],
  ['is a twin of', { itemInSession: null }, { itemInSession: null, song: 'Ebb' }],
  ['excludes', { userAgent: null }, { userAgent: 'Bot' }],
])(
  'an event that %s a row of the layers it would be merged with reaches the warehouse',
  async (_, first, second) => {
    const scenario = await busyDay(WITHOUT_BOTS)
    scenario.exclude = BOTS
    await send(scenario, 'n0', [play({ ts: NOV_1 + 5 * HOUR, ...first })])
    for (const n of [1, 2, 3]) await send(scenario, `n${n}`, minutesOfPlays(60 + n, 1))
    await send(scenario, 'n4', [play({ ts: NOV_1 + 5 * HOUR, ...second })])
    await scenario.verifyAgainstFreshBuild()
  },
)

test('a play that only its copy excludes still leaves its instant free once another copy wins', async () => {
  const scenario = await busyDay(WITHOUT_BOTS)
  scenario.exclude = BOTS
  const ts = NOV_1 + 5 * HOUR
  await send(scenario, 'n', [play({ ts, userAgent: 'Bot' }), play({ ts, userAgent: null })])
  await send(scenario, 'z', [play({ ts, userAgent: null }), play({ ts, userId: '2' })])
  expect(await filesOfFirstDay(scenario)).toHaveLength(2)
  await scenario.verifyAgainstFreshBuild()
})

test('withdrawing a layer leaves the slice its file, and the warehouse the rows of that', async () => {
  const scenario = await busyDay()
  await send(scenario, 'n', minutesOfPlays(60, 3))
  await send(scenario, 'n', [])
  expect(scenario.lake.changed(FOLDER)).toEqual([`${FOLDER}2018-11-01.layer-2.parquet`])
  await scenario.verifyAgainstFreshBuild()
})

test('a late event of another level splits a stretch where the old events say', async () => {
  const scenario = await busyDay()
  await send(scenario, 'n', [pageView({ ts: MORNING[11].ts + 1, level: 'paid', firstName: 'Early' })])
  expect(await filesOfFirstDay(scenario)).toEqual(['2018-11-01.parquet'])
  expect(await keysOf(scenario, 'tables/activity/')).toEqual([expect.stringContaining('.layer-2.')])
  const { user_levels } = await scenario.verifyAgainstFreshBuild()
  expect(
    user_levels
      .filter(({ user_id }) => user_id === '1')
      .map((row) => row.valid_from)
      .sort(),
  ).toEqual([MORNING[1].ts, MORNING[11].ts + 1, MORNING[21].ts])
})

test('a late song re-matches the plays of a layer', async () => {
  const scenario = await busyDay()
  await send(scenario, 'n', [play({ ts: NOV_1 + 5 * HOUR, song: 'Ebb' })])
  await scenario.upload('song_data/t.json', [song({ song_id: 'S2', title: 'Ebb' })])
  await scenario.run()
  expect((await scenario.verifyAgainstFreshBuild()).songplays.map((row) => row.song_id)).toContain('S2')
})

test('an excluded play leaves its instant to the next', async () => {
  const exclude = [{ user_id: '3' }]
  const scenario = await busyDay({ request: { rules: parseRules({ events: { exclude } }) } })
  scenario.exclude = exclude
  const { excluded } = await send(scenario, 'n', [
    play({ ts: MORNING[3].ts }),
    MORNING[13],
    play({ userId: '3' }),
  ])
  expect(await filesOfFirstDay(scenario)).toHaveLength(2)
  expect(excluded).toBe(7)
  await scenario.verifyAgainstFreshBuild()
})

test('layers of like size are merged, so that a day has few files and a row is written a few times', async () => {
  const scenario = await busyDay({ warehouse: false })
  let [mostFiles, written] = [0, 0]
  for (let upload = 0; upload < 130; upload++) {
    await send(scenario, `n${upload}`, minutesOfPlays(60 + 2 * upload, 2))
    mostFiles = Math.max(mostFiles, (await filesOfFirstDay(scenario)).length)
    for (const key of scenario.lake.changed('data/').filter((each) => each.includes('/songplays-')))
      written += await rowsIn(scenario, key)
  }
  expect(mostFiles).toBeLessThanOrEqual(12)
  expect(written / 260).toBeLessThan(4.5)
  await scenario.verifyAgainstFreshBuild()
})

async function rowsIn({ lake }, key) {
  const { bytes } = await lake.unwatched.get(key)
  return Number(parquetMetadata(new Uint8Array(bytes).buffer).num_rows)
}

test('a warehouse that missed appends, merges and a correction catches up with each row once', async () => {
  const scenario = await busyDay()
  const without = { openWarehouse: async () => null }
  for (let upload = 0; upload < 14; upload++) {
    await scenario.upload(`log_data/n${upload}.json`, minutesOfPlays(60 + 2 * upload, 2))
    if (upload === 8) await scenario.upload('log_data/n0.json', [])
    const isLoaded = [2, 6, 7, 10].includes(upload)
    await scenario.run({}, isLoaded ? {} : without)
    if (isLoaded) await scenario.verify()
  }
  expect((await scenario.run()).warehouse.mode).toBe('incremental')
  await scenario.verify()
})

test.each([
  ['the clock', 7 * HOUR, [play({ ts: NOV_1 - DAY })]],
  ['later events', 0, dayOfPlays(2)],
])('a day that has gone quiet by %s gets the very files of a fresh build', async (_, pause, records) => {
  const scenario = await busyDay()
  await send(scenario, 'n', minutesOfPlays(60, 3))
  await send(scenario, 'o', [play({ ts: NOV_1 - 2 * DAY })])
  scenario.now += pause
  await scenario.run()
  expect(await filesOfFirstDay(scenario)).toHaveLength(2)

  await send(scenario, 'p', records)
  const fresh = await built(Object.fromEntries(scenario.files), { warehouse: false })
  const published = async ({ lake }) =>
    Promise.all((await keysOf({ lake }, 'tables/')).map(async (key) => [key, (await lake.get(key)).bytes]))
  expect(await published(scenario)).toEqual(await published(fresh))
  expect((await currentCommit(scenario.lake)).layeredDays).toEqual({})
  await scenario.verify()
})

test('the audit refuses a layer that repeats a key of its slice', async () => {
  const scenario = await busyDay({ warehouse: false })
  const { resolveEvents } = await vi.importActual('../../shared/tables/resolve.ts')
  // As if the slice had no events at these instants: the counts add up, and only the keys can tell.
  vi.mocked(resolving).mockImplementationOnce((schema, events) => resolveEvents(schema, events, []))
  vi.mocked(resolving).mockImplementationOnce((schema, events) => resolveEvents(schema, events, [1]))
  await expect(send(scenario, 'n', [MORNING[3]])).rejects.toThrow('repeats a key of the files beneath it')
})

test('a few events keep little, however many files their day came in, and those can still be withdrawn', async () => {
  const files = minutesOfPlays(0, 1000).map((record, i) => [`log_data/${'x'.repeat(60)}${i}.json`, [record]])
  const scenario = await built(Object.fromEntries(files), {
    warehouse: false,
    limits: { ...limits, pageBytes: 8000 },
  })
  const before = await bytesUnder(scenario, 'data/')
  await send(scenario, 'n', minutesOfPlays(1000, 5))
  expect((await bytesUnder(scenario, 'data/')) - before).toBeLessThan(25_000)

  // The rows say what a lost list did.
  await scenario.lake.delete(
    (await keysOf(scenario, 'data/')).filter((key) => key.includes('/part-sources.')),
  )
  await scenario.upload(files[500][0], [])
  await scenario.run()
  await scenario.verify()
})

test('a lost list of raw files stops no clean-up, and with its part lost too the error says what to forget', async () => {
  const files = minutesOfPlays(0, 12).map((record, i) => [`log_data/${i}.json`, [record]])
  const scenario = await built(Object.fromEntries(files), { warehouse: false })
  const lose = async (pattern) =>
    scenario.lake.delete((await keysOf(scenario)).filter((key) => pattern.test(key)))
  await lose(/part-sources/)
  await send(scenario, 'n', dayOfPlays(2))
  scenario.now += 9 * DAY
  await scenario.run()
  expect((await readHead(scenario.lake)).cleanUp.cutoff).toBeGreaterThan(scenario.now - 8 * DAY)

  await lose(/events-2018-11-01/)
  await scenario.archive('log_data/3.json')
  await expect(scenario.run({ rebuild: true })).rejects.toThrow('--rebuild --forget log_data/3.json')
  await scenario.run({ rebuild: true, forget: ['log_data/3.json'] })
  scenario.files.delete('log_data/3.json')
  await scenario.verify()
})

test('a few events read few files of the match index, and rewrite few of the users', async () => {
  const songs = Array.from({ length: 640 }, (_, i) => song({ song_id: `S${i}`, title: `Song ${i}` }))
  const plays = songs.map(({ title }, i) =>
    play({ ts: NOV_1 + (i % 4) * DAY + i, userId: `u${i}`, song: title }),
  )
  const scenario = await built(
    { 'song_data/s.json': songs, 'log_data/m.json': plays },
    { limits: { ...limits, bucketRows: 10 } },
  )
  // Another store, as a new process would have, so that no index is at hand.
  scenario.pipeline.lake = { ...scenario.lake }
  const changes = [{ userId: 'new' }, { userId: 'u5', level: 'paid' }, { userId: 'u6' }]
  await send(
    scenario,
    'n',
    changes.map((own, i) => play({ ts: NOV_1 + 4 * DAY + i, song: `Song ${i}`, ...own })),
  )

  expect((await keysOf(scenario, 'data/')).filter((key) => key.includes('match-index'))).toHaveLength(64)
  expect(keysRead(scenario, /match-index/).length).toBeLessThanOrEqual(3)
  expect(await keysOf(scenario, 'tables/users/')).toHaveLength(128)
  expect(scenario.lake.changed('tables/users/')).toHaveLength(2)
  expect(scenario.lake.changed('data/').filter((key) => key.includes('rollup'))).toEqual([])
  await scenario.verifyAgainstFreshBuild()
})

test('files that each span the day are cut along its slices first, so that no slice reads them all', async () => {
  const logOfServer = (server) =>
    Array.from({ length: 32 }, (_, i) => play({ ts: NOV_1 + (i * DAY) / 32 + (server % 15) }))
  const files = Array.from({ length: 16 }, (_, server) => [`log_data/${server}.json`, logOfServer(server)])
  const scenario = await built(Object.fromEntries(files), { limits: { batchFiles: 1, sliceRows: 64 } })
  expect(keysRead(scenario, /^staged\/.*events-/)).toHaveLength(16)
  expect(scenario.summary.records).toMatchObject({ read: 512, duplicate: 32 })
  await scenario.verifyAgainstFreshBuild()
})
