import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { addErasedUsers } from '../../shared/lake/erased-users.ts'
import { ROOT, succeed } from '../support/cli.ts'
import { sorted } from '../support/model.ts'
import { readTables, withDuckDb } from '../support/read-tables.ts'
import { DAY, dayOfPlays, NOV_1, pageView, play, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const FILES = {
  'log_data/1.json': [
    ...dayOfPlays(1),
    pageView({ itemInSession: 9, referrer: 'Home', email: 'ada@example.org' }),
  ],
  'log_data/2.json': dayOfPlays(2).map((each) => ({ ...each, userAgent: 'Links/2', browser: 'mine' })),
  'song_data/s.json': [song()],
}

/** The same files, lake and warehouse under a release whose registry has these changes. */
async function underRelease(scenario, changesOf) {
  vi.resetModules()
  vi.doMock('../../shared/tables/all.ts', async (importOriginal) => ({
    TABLES: { ...(await importOriginal()).TABLES, ...changesOf(await import('./additions.ts')) },
  }))
  const { Scenario } = await import('../support/scenario.ts')
  const erasure = await import('../../shared/lake/erased-users.ts')
  vi.doUnmock('../../shared/tables/all.ts')
  const { raw, lake, pipeline, warehousePath, now } = scenario
  const later = new Scenario({ raw: raw.unwatched, lake: lake.unwatched, limits: pipeline.limits })
  return Object.assign(later, { warehousePath, now, erase: (user) => erasure.addErasedUsers(lake, [user]) })
}

const ask = ({ warehousePath }, sql) => withDuckDb(warehousePath, (query) => query(sql))
const tablesChanged = ({ lake }) => [...new Set(lake.changed('tables/').map((key) => key.split('/')[1]))]

test('the compiler takes the additions, and refuses each description that breaks its contract', async () => {
  const flags =
    '--noEmit --ignoreConfig --strict --skipLibCheck --module nodenext --allowImportingTsExtensions'
  const more = ['--target', 'es2023', '--lib', 'es2023,es2024.string', '--types', 'node']
  await succeed('npx', ['tsc', ...flags.split(' '), ...more, join(import.meta.dirname, 'additions.ts')], {
    cwd: ROOT,
  })
})

test.for([
  ['whole days', {}],
  ['slices of 100 rows, and shards', { sliceRows: 100, shardRows: 4 }],
])(
  'a table of daily plays is right with %s, through late songs, corrections and an erasure',
  async ([, limits]) => {
    const playsOf = (day, count) =>
      Array.from({ length: count }, (_, i) =>
        play({
          ts: NOV_1 + day * DAY + Math.floor((i * DAY) / count),
          userId: `${i % 17}`,
          song: i % 29 ? `Song ${i % 27}` : null,
        }),
      )
    const songs = (from, to) =>
      Array.from({ length: to - from }, (_, i) =>
        song({ song_id: `S${from + i}`, title: `Song ${from + i}`, artist_id: `A${i}` }),
      )
    const files = {
      'log_data/a.json': playsOf(0, 450),
      'log_data/b.json': playsOf(1, 330),
      'song_data/a.json': songs(0, 9),
    }
    const first = await built(files, { limits })
    await first.archive('log_data/a.json')
    const scenario = await underRelease(first, ({ SONG_DAYS }) => ({ song_days: SONG_DAYS }))

    async function runAndCompare() {
      const { tables } = await scenario.run()
      const expected = await ask(
        scenario,
        `SELECT epoch_ms(date_trunc('day', START_TIME)) AS start_time, SONG_TITLE AS song_title, SONG_ID AS song_id,
        count(*) AS plays, epoch_ms(max(START_TIME)) AS last_played_at FROM SONGPLAYS_FACT GROUP BY ALL`,
      )
      const published = (await readTables(scenario.lake.unwatched)).song_days
      expect(published.map(({ year: _year, month: _month, ...row }) => row)).toEqual(sorted(expected))
      expect(
        await ask(scenario, 'SELECT count(*) AS n, sum(PLAYS)::INT AS plays FROM SONG_DAYS_FACT'),
      ).toEqual([{ n: tables.song_days, plays: tables.songplays }])
      return expected.length
    }

    expect(await runAndCompare()).toBe(2 * 28)
    expect(tablesChanged(scenario)).toEqual(['song_days'])
    expect(await collect(scenario.lake.list('iceberg/song_days/'))).not.toEqual([])
    await scenario.upload('song_data/late.json', songs(9, 20))
    await runAndCompare()
    await scenario.upload('log_data/b.json', [...playsOf(1, 10), ...playsOf(2, 250)])
    expect(await runAndCompare()).toBe(2 * 28 + 10)
    await scenario.erase('3')
    await runAndCompare()
  },
)

test('tables with copied and derived columns need nothing but their descriptions', async () => {
  const first = await built(FILES, { limits: { shardRows: 1 } })
  const scenario = await underRelease(first, ({ VISITS, CONTACTS, LENGTHS }) => ({
    visits: VISITS,
    contacts: CONTACTS,
    lengths: LENGTHS,
  }))
  await scenario.run()
  expect(tablesChanged(scenario)).toEqual(['contacts', 'lengths', 'visits'])
  expect(await scenario.tables()).toMatchObject({
    visits: [{ visitor: '1', referrer: 'Home' }],
    contacts: expect.arrayContaining([
      { user_id: '1', email: 'ada@example.org' },
      { user_id: '2', email: null },
    ]),
    lengths: [{ song_id: 'S1', artist_id: 'A1', year: 2004, minutes: 3 }],
  })
})

test('a derived column reaches archived files, and a new version of it rebuilds its table alone', async () => {
  const first = await built(FILES)
  await first.archive('log_data/2.json')
  const browsers = (scenario) => ask(scenario, 'SELECT DISTINCT BROWSER FROM SONGPLAYS_FACT ORDER BY 1')
  const second = await underRelease(first, ({ withBrowser }) => ({ songplays: withBrowser(1) }))
  expect((await second.run()).files.read).toBe(0)
  expect(await browsers(second)).toEqual([{ BROWSER: 'Links' }, { BROWSER: 'Lynx' }])

  const third = await underRelease(second, ({ withBrowser }) => ({
    songplays: withBrowser(2, (agent) => agent[1]),
  }))
  await third.run()
  expect(await browsers(third)).toEqual([{ BROWSER: 'i' }, { BROWSER: 'y' }])
  expect(
    third.lake.changed('data/').filter((key) => key.endsWith('.parquet') && !key.includes('/songplays-')),
  ).toEqual([])
  await expect(second.run()).rejects.toThrow(/revision \d+ of the schema.*Upgrade/)
})

test('an own field keeps its name and values when a release adds a column of that name', async () => {
  const request = { eventFields: ['browser:text'] }
  const first = await built(FILES, { request })
  await first.archive('log_data/2.json')
  const scenario = await underRelease(first, ({ withBrowser }) => ({ songplays: withBrowser(1) }))
  await scenario.run(request)
  expect(
    await ask(scenario, 'SELECT DISTINCT BROWSER, SPARKIFY_BROWSER FROM SONGPLAYS_FACT ORDER BY 1'),
  ).toEqual([
    { BROWSER: 'mine', SPARKIFY_BROWSER: 'Links' },
    { BROWSER: null, SPARKIFY_BROWSER: 'Lynx' },
  ])

  await scenario.run({ dropFields: ['browser'] })
  expect((await scenario.tables()).songplays.map((row) => row.browser).sort()).toEqual([
    ...Array(3).fill('Links'),
    ...Array(3).fill('Lynx'),
  ])
  await expect(scenario.run(request)).rejects.toThrow('is taken in songplays')
})

test('a release that lacks a table or a column refuses the lake, and so neither drops it nor vouches for it', async () => {
  const first = await built(FILES)
  const withColumn = await underRelease(first, ({ withBrowser }) => ({ songplays: withBrowser(1) }))
  await withColumn.run()
  await expect(first.run()).rejects.toThrow('Upgrade sparkify')
  expect(first.lake.changed('')).toEqual([])
  await expect(addErasedUsers(first.lake, ['1'])).rejects.toThrow('Upgrade sparkify')

  // Its revision is the higher one, so only the commit's own list of columns tells.
  const withTable = await underRelease(withColumn, ({ SONG_DAYS }) => ({ song_days: SONG_DAYS }))
  await expect(withTable.run()).rejects.toThrow('has the column songplays.browser')
  await expect(withTable.erase('1')).rejects.toThrow('has the column songplays.browser')
  expect(withTable.lake.changed('')).toEqual([])
  expect(await withColumn.run()).toMatchObject({ commit: 2 })
})
