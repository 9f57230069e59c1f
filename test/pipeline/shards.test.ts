import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { AuditError } from '../../shared/errors.ts'
import { addErasedUsers } from '../../shared/lake/erased-users.ts'
import { estimateUsers, joinUsers, sampleOf } from '../../shared/steps/build/users/sample.ts'
import { CANDIDATE } from '../../shared/steps/work-files.ts'
import { DAY, NOV_1, play, song } from '../support/records.ts'
import { built, Scenario } from '../support/scenario.ts'

const limits = { shardRows: 10 }
const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i)

const nthSong = (n, fields = {}) =>
  song({ song_id: `S${n}`, title: `Song ${n}`, artist_id: `A${n % 23}`, year: 2000 + (n % 3), ...fields })

/** Each user plays the song with their number. */
const playsOf = (users, day, fields = {}) =>
  users.map((n) => play({ ts: NOV_1 + day * DAY + n, userId: `${n}`, song: `Song ${n}`, ...fields }))

const FILES = {
  'song_data/a.json': range(0, 30).map((n) => nthSong(n)),
  'log_data/1.json': playsOf(range(0, 30), 0),
  'log_data/2.json': playsOf(range(0, 30), 1),
}

const shardOf = (key) => `${(createHash('md5').update(key).digest()[0] >> 6) + 1}-of-4`
const published = async ({ lake }, table) =>
  (await collect(lake.list(`tables/${table}/`))).map(({ key }) => key.split('/').at(-1))
const read = ({ lake }, kind) =>
  lake.calls.filter(({ method, key }) => method === 'get' && key.includes(`/${kind}.`))

test.for(['year', 'artist'])(
  'a lake with songs by %s is cut as it grows, and joined by a rebuild',
  async (songsLayout) => {
    const scenario = new Scenario({ limits })
    let size = 0
    // Months apart, so that rollups with fewer shards are replayed too.
    for (const [day, grown, shards] of [
      [0, 8, 1],
      [40, 16, 2],
      [80, 18, 2],
      [120, 60, 8],
    ]) {
      await scenario.upload(
        `song_data/${day}.json`,
        range(size, grown).map((n) => nthSong(n)),
      )
      await scenario.upload(
        `log_data/${day}.json`,
        playsOf(range(0, grown), day, { level: day % 80 ? 'paid' : 'free' }),
      )
      size = grown
      await scenario.run({ songsLayout })
      await scenario.verifyAgainstFreshBuild()
      for (const table of ['users', 'user_levels', 'artists'])
        expect(await published(scenario, table)).toHaveLength(shards)
    }

    await scenario.upload('log_data/40.json', playsOf([3, 61], 40, { firstName: 'Corrected' }))
    await scenario.run()
    await scenario.verifyAgainstFreshBuild()

    for (const key of [...scenario.files.keys()].filter((each) => !each.endsWith('/0.json')))
      await scenario.archive(key)
    await scenario.run({ prune: true })
    await scenario.verifyAgainstFreshBuild()
    await scenario.run({ rebuild: true })
    await scenario.verifyAgainstFreshBuild()
    expect(await published(scenario, 'users')).toEqual(['users.parquet'])
    expect(await published(scenario, 'artists')).toEqual(['artists.parquet'])
  },
)

test('one new song reads, rewrites, publishes and loads one shard', async () => {
  const scenario = await built(FILES, { limits, request: { songsLayout: 'year' } })
  await scenario.upload('song_data/new.json', [nthSong(99, { artist_id: 'NEW', year: 2001 })])
  const { warehouse } = await scenario.run()

  const shard = shardOf('NEW')
  expect(scenario.lake.changed('tables/')).toEqual([
    `tables/artists/artists.${shard}.parquet`,
    `tables/songs/year=2001/songs.${shard}.parquet`,
  ])
  expect([read(scenario, 'song-records').length, read(scenario, 'song-winners').length]).toEqual([1, 1])
  const { songs, artists } = await scenario.verify()
  const inShard = ({ artist_id, year = 2001 }) => shardOf(artist_id) === shard && year === 2001
  expect(warehouse.rows).toBe([...songs, ...artists].filter(inShard).length)
})

test('a day on which one user changes rewrites, publishes and loads only their shard', async () => {
  const scenario = await built(FILES, { limits })
  await scenario.upload('log_data/3.json', [
    ...playsOf(range(0, 7), 2),
    ...playsOf([7], 2, { level: 'paid' }),
  ])
  await scenario.run()
  const shard = shardOf('7')
  expect(scenario.lake.changed('tables/user')).toEqual([
    `tables/user_levels/user_levels.${shard}.parquet`,
    `tables/users/users.${shard}.parquet`,
  ])
  expect(scenario.lake.changed('data/').filter((key) => key.includes('/users-'))).toHaveLength(1)
  await scenario.verify()
})

test('a duplicate takes a song to an artist in another shard, and gives it back when it goes', async () => {
  const scenario = await built(FILES, { limits })
  const other = range(0, 23)
    .map((n) => `A${n}`)
    .find((id) => shardOf(id) !== shardOf('A5'))
  await scenario.upload('song_data/b.json', [nthSong(5, { artist_id: other })])
  expect(await scenario.run()).toMatchObject({ records: { duplicate: 1 }, findings: [{ kind: 'conflict' }] })
  const artistsOfPlays = ({ songplays }) =>
    songplays.flatMap((row) => (row.song_id === 'S5' ? row.artist_id : []))
  expect(artistsOfPlays(await scenario.verify())).toEqual([other, other])

  await scenario.upload('song_data/b.json', [])
  await scenario.run()
  expect(artistsOfPlays(await scenario.verify())).toEqual(['A5', 'A5'])
})

test('an erased user leaves every shard and rollup', async () => {
  const leaver = (day) => play({ ts: NOV_1 + day * DAY + 500, userId: 'leaver', firstName: 'Quilliam' })
  const scenario = await built({ ...FILES, 'log_data/leaver.json': [leaver(0), leaver(70)] }, { limits })
  await addErasedUsers(scenario.lake, ['leaver'])
  scenario.files.delete('log_data/leaver.json')
  await scenario.run()
  await scenario.verify()
  for await (const { key } of scenario.lake.list('')) {
    expect(Buffer.from((await scenario.lake.get(key)).bytes).includes('Quilliam'), key).toBe(false)
  }
})

test('the same few users on many days stay in one file', async () => {
  const logs = range(0, 40).map((day) => [`log_data/${day}.json`, playsOf(range(0, 6), day)])
  const scenario = await built(Object.fromEntries(logs), { limits, warehouse: false })
  expect(await published(scenario, 'users')).toEqual(['users.parquet'])
})

test.for([
  [
    'two shards trade files',
    /users [12]-of-4 holds a row of another shard/,
    ({ users }) => {
      ;[users['1-of-4'], users['2-of-4']] = [users['2-of-4'], users['1-of-4']]
    },
  ],
  [
    'a shard is lost',
    /no row in users/,
    ({ users, user_levels }) => delete users['3-of-4'] && delete user_levels['3-of-4'],
  ],
  [
    'the records and the tables disagree',
    /records are of 31 songs, but songs has 30/,
    (_, { catalog }) => catalog[0].songs++,
  ],
])('the audit stops a commit in which %s', async ([, problem, spoil]) => {
  const scenario = new Scenario({ limits, warehouse: false })
  for (const [key, records] of Object.entries(FILES)) await scenario.upload(key, records)
  const { lake } = scenario
  lake.hooks.after = async ({ method, key }) => {
    if (method !== 'put' || !key.endsWith('/candidate.json')) return
    const [, run] = key.split('/')
    const candidate = await CANDIDATE.read(lake, run)
    spoil(candidate.dimensions, candidate)
    await CANDIDATE.write(lake.unwatched, run, candidate)
  }
  const failure = await scenario.run().catch((error) => error)
  expect(failure).toBeInstanceOf(AuditError)
  expect(failure.message).toMatch(problem)
  expect(lake.changed('commits/')).toEqual([])
})

test.for([0, 1, 100, 10_000, 1_000_000])(
  '%i users are counted to within a fifth, however they are split',
  (users) => {
    const ids = range(0, users).map(String)
    const sample = joinUsers(
      sampleOf([null, ...ids.slice(0, 0.7 * users)]),
      sampleOf([null, ...ids.slice(0.3 * users)]),
    )
    expect(sample).toEqual(sampleOf([null, ...ids]))
    expect(Math.abs(estimateUsers(sample) - users)).toBeLessThanOrEqual(users / 5)
  },
)

test("a shard finds its pieces with one listing, and reads no other shard's", async () => {
  const logs = range(0, 20).map((day) => [`log_data/${day}.json`, playsOf(range(0, 40), day)])
  const { lake } = await built(Object.fromEntries(logs), {
    limits: { ...limits, sliceRows: 40 },
    warehouse: false,
  })
  const calls = (wanted) =>
    lake.calls.filter(({ method, key }) => method === wanted && String(key).includes('users-pieces'))
  expect(calls('list')).toHaveLength(4)
  expect(calls('get')).toHaveLength(calls('put').length)
  expect(calls('put')).toHaveLength(4 * 20)
})
