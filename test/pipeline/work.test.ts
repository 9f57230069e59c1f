import { expect, test } from 'vitest'
import { DAY, dayOfPlays, HOUR, NOV_1, play, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const logs = (days) =>
  Object.fromEntries(
    Array.from({ length: days }, (_, i) => [`log_data/${1000 + i + 1}.json`, dayOfPlays(i + 1)]),
  )

const FILES = {
  ...logs(5),
  'song_data/s1.json': [song()],
  'song_data/s2.json': [song({ song_id: 'S2', title: 'Spray', artist_id: 'A2' })],
}

const factFiles = (day) =>
  ['songplays', 'time'].map((table) => `tables/${table}/year=2018/month=11/2018-11-${day}.parquet`)

test('a second run with nothing new reads no raw file and writes only the lease', async () => {
  const scenario = await built(FILES)
  const summary = await scenario.run()
  expect(new Set(scenario.lake.changed(''))).toEqual(new Set(['head.json']))
  expect(new Set(scenario.raw.calls.map((call) => call.method))).toEqual(new Set(['list']))
  expect(summary).toMatchObject({
    commit: 1,
    files: { read: 0, unchanged: 7 },
    warehouse: { mode: 'unchanged' },
  })
})

test('one more day rewrites no other day, and loads only its own rows and the users', async () => {
  const scenario = await built(FILES)
  await scenario.upload('log_data/new.json', dayOfPlays(7))
  const { warehouse } = await scenario.run()
  expect(scenario.lake.changed('tables/')).toEqual([...factFiles('07'), 'tables/users/users.parquet'])
  expect(warehouse).toEqual({ mode: 'incremental', rows: 3 + 3 + 2 })
  await scenario.verify()
})

test('a late song rebuilds only the day that played it, and one file of songs', async () => {
  const scenario = await built(FILES)
  await scenario.upload('song_data/late.json', [song({ song_id: 'S3', title: 'song 3' })])
  await scenario.run()
  expect(scenario.lake.changed('tables/')).toEqual([
    factFiles('03')[0],
    'tables/songs/year=2004/artist_id=A1/songs.parquet',
  ])
  const eventsRead = scenario.lake.calls.filter(({ key }) => /^staged\/.*events-/.test(key))
  expect(eventsRead.map(({ key }) => key)).toEqual([expect.stringContaining('events-2018-11-03')])
  await scenario.verify()
})

test('a file that is saved again with the same records changes no table', async () => {
  const scenario = await built(FILES)
  await scenario.upload('log_data/1002.json', dayOfPlays(2).reverse())
  expect(await scenario.run()).toMatchObject({ files: { read: 1 }, warehouse: { rows: 0 } })
  expect(scenario.lake.changed('tables/')).toEqual([])
})

test('a range of days is rebuilt, published and loaded again, and no other', async () => {
  const scenario = await built(FILES)
  const { warehouse } = await scenario.run({ days: { from: '2018-11-02', to: '2018-11-03' } })
  expect(scenario.lake.changed('tables/')).toEqual([...factFiles('02'), ...factFiles('03')].sort())
  expect(warehouse).toEqual({ mode: 'incremental', rows: 12 })
  await scenario.verify()
})

test('a big day is cut into slices, and more plays in one of them leave the others alone', async () => {
  const hourly = Array.from({ length: 24 }, (_, hour) => play({ ts: NOV_1 + hour * HOUR }))
  const scenario = await built({ 'log_data/day.json': hourly }, { limits: { sliceRows: 9 } })
  const slice = (n) => `tables/songplays/year=2018/month=11/2018-11-01.${n}-of-4.parquet`
  expect(scenario.lake.changed('tables/songplays/')).toEqual([1, 2, 3, 4].map(slice))

  await scenario.upload('log_data/more.json', [play({ ts: NOV_1 + DAY - 1 })])
  await scenario.run()
  expect(scenario.lake.changed('tables/songplays/')).toEqual([slice(4)])
  await scenario.verify()
})

test('one more day takes no more requests after 300 days than after 30', async () => {
  const requests = async (days) => {
    const scenario = await built({ ...FILES, ...logs(days) }, { warehouse: false })
    // One of these days may split a full page, which is no cost of history.
    const counts = []
    for (const day of [days + 3, days + 4, days + 5]) {
      await scenario.upload(`log_data/new-${day}.json`, dayOfPlays(day))
      await scenario.run()
      counts.push(scenario.lake.calls.length)
    }
    await scenario.verify()
    return Math.min(...counts)
  }
  expect(await requests(300)).toBeLessThanOrEqual(await requests(30))
})

test('a correction long ago replays rollups of users, not every day', async () => {
  const scenario = await built(logs(500), { warehouse: false })
  await scenario.upload('log_data/1003.json', [play({ ts: NOV_1 + 2 * DAY, level: 'paid', userId: '3' })])
  await scenario.run()
  const replayed = scenario.lake.calls.filter(({ method, key }) => method === 'get' && /\/user-/.test(key))
  expect(replayed.length).toBeLessThan(60)
  await scenario.verify()
})

test('one more day has at most 45 requests that wait for one another', async () => {
  const scenario = await built({ ...FILES, 'log_data/6.json': dayOfPlays(6) }, { warehouse: false })
  await scenario.upload('log_data/new.json', dayOfPlays(7))
  // Requests are held until the run can do nothing else, and then answered together.
  const held = []
  for (const store of [scenario.raw, scenario.lake])
    store.hooks.before = () => new Promise((answer) => held.push(answer))
  let isOver = false
  const run = scenario.run().finally(() => {
    isOver = true
  })
  let rounds = 0
  while (!isOver) {
    await new Promise(setImmediate)
    if (held.length > 0) rounds++
    for (const answer of held.splice(0)) answer()
  }
  expect(await run).toMatchObject({ commit: 2 })
  expect(rounds).toBeLessThanOrEqual(45)
})
