import { afterEach, describe, expect, test, vi } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { dayOfPlays, play, song } from '../support/records.ts'
import { built, TINY_LIMITS } from '../support/scenario.ts'
import { tempFolder } from '../support/temp.ts'

const SONGS = {
  'song_data/s1.json': [song()],
  'song_data/s2.json': [song({ song_id: 'S2', title: 'Song 2' })],
}
const LOGS = { 'log_data/01.json': dayOfPlays(1), 'log_data/02.json': dayOfPlays(2) }

afterEach(() => vi.unstubAllEnvs())

describe.each([
  ['in folders', () => ({ raw: new FolderStore(tempFolder()), lake: new FolderStore(tempFolder()) })],
  ['under tiny limits', () => ({ limits: TINY_LIMITS })],
])('%s', (_, options) => {
  /** Runs before and after a change. Both results must equal a fresh build, with the same id for the same play. */
  async function afterChange(files, change, request = {}) {
    const scenario = await built(files, options())
    const before = await scenario.verifyAgainstFreshBuild()
    await change(scenario)
    const summary = await scenario.run(request)
    const after = await scenario.verifyAgainstFreshBuild()

    const idAt = new Map(after.songplays.map((row) => [row.start_time, row.songplay_id]))
    const surviving = before.songplays.filter((row) => idAt.has(row.start_time))
    expect(surviving.length).toBeGreaterThan(0)
    expect(surviving.map((row) => idAt.get(row.start_time))).toEqual(surviving.map((row) => row.songplay_id))
    return { before, after, summary, scenario }
  }

  const matched = ({ songplays }) => songplays.filter((row) => row.song_id).length

  test('songs that arrive after the logs match the earlier plays', async () => {
    const { before, after } = await afterChange(LOGS, async (scenario) => {
      for (const [key, records] of Object.entries(SONGS)) await scenario.upload(key, records)
    })
    expect([matched(before), matched(after)]).toEqual([0, 5])
  })

  test('day 1 after day 30 goes before it in the history of users', async () => {
    const { after } = await afterChange({ ...SONGS, 'log_data/30.json': dayOfPlays(30) }, (scenario) =>
      scenario.upload('log_data/01.json', dayOfPlays(1)),
    )
    expect(after.users.find((user) => user.user_id === '2').first_name).toBe('Bo 30')
  })

  test.each(['log_data/00-copy.json', 'log_data/99-copy.json'])(
    'a copy named %s adds only duplicates',
    async (key) => {
      const { before, after, summary } = await afterChange({ ...SONGS, ...LOGS }, (scenario) =>
        scenario.upload(key, dayOfPlays(1)),
      )
      expect(after).toEqual(before)
      expect(summary.records).toEqual({ read: 3, accepted: 0, duplicate: 3, rejected: 0, erased: 0 })
    },
  )

  test('a file overwritten with fewer rows loses the others', async () => {
    const { after } = await afterChange({ ...SONGS, ...LOGS }, (scenario) =>
      scenario.upload('log_data/01.json', dayOfPlays(1).slice(0, 1)),
    )
    expect(after.songplays).toHaveLength(4)
  })

  test('a file overwritten with changed rows replaces them, on whichever day they now fall', async () => {
    const rows = [...dayOfPlays(2).map((row) => ({ ...row, location: 'Salem, OR' })), ...dayOfPlays(31)]
    const { after } = await afterChange({ ...SONGS, ...LOGS }, (scenario) =>
      scenario.upload('log_data/02.json', rows),
    )
    expect(after.songplays.filter((row) => row.location === 'Salem, OR')).toHaveLength(3)
    expect(after.songplays.filter((row) => row.month === 12)).toHaveLength(3)
  })

  test('a corrected song moves to its new partition and re-matches plays', async () => {
    const corrected = song({ title: 'Song 1', artist_id: 'A9', year: 1999 })
    const { before, after } = await afterChange({ ...SONGS, ...LOGS }, (scenario) =>
      scenario.upload('song_data/s1.json', [corrected]),
    )
    expect([matched(before), matched(after)]).toEqual([5, 2])
  })

  test('deleted files keep their rows, through a rebuild too', async () => {
    const { before, after } = await afterChange(
      { ...SONGS, ...LOGS },
      async (scenario) => {
        await scenario.archive('log_data/01.json')
        await scenario.archive('song_data/s1.json')
      },
      { rebuild: true },
    )
    expect(after).toEqual(before)
  })

  test('a prune drops the rows of deleted files, and the duplicates that had lost return', async () => {
    const winners = {
      'log_data/fix.json': [{ ...dayOfPlays(2)[0], location: 'Salem, OR' }],
      'song_data/zz.json': [song({ title: 'High Tide' })],
    }
    const { before, after, summary } = await afterChange(
      { ...SONGS, ...LOGS, ...winners },
      async (scenario) => {
        for (const key of ['log_data/01.json', ...Object.keys(winners)]) await scenario.archive(key)
      },
      { prune: true },
    )
    expect(summary.files.pruned).toBe(3)
    expect(before.songs.map((row) => row.title).sort()).toEqual(['High Tide', 'Song 2'])
    expect(after.songs.map((row) => row.title).sort()).toEqual(['Low Tide', 'Song 2'])
    expect(after.songplays.map((row) => row.location)).toEqual(Array(3).fill('Tulsa, OK'))
  })

  test('a rebuild in another time zone changes nothing', async () => {
    vi.stubEnv('TZ', 'Pacific/Kiritimati')
    const { before, after } = await afterChange(
      { ...SONGS, ...LOGS },
      () => vi.stubEnv('TZ', 'America/Adak'),
      {
        rebuild: true,
      },
    )
    expect(new Date(play().ts).getDate()).toBe(31)
    expect(after).toEqual(before)
  })

  test('the songs layout can be switched, and is remembered', async () => {
    const { scenario } = await afterChange({ ...SONGS, ...LOGS }, () => {}, { songsLayout: 'year' })
    await scenario.upload('song_data/s3.json', [song({ song_id: 'S3', year: 0 })])
    await scenario.run()
    const keys = []
    for await (const { key } of scenario.lake.list('tables/songs/')) keys.push(key.replace(/\.\d-of-\d/, ''))
    expect(keys).toEqual(['tables/songs/year=0/songs.parquet', 'tables/songs/year=2004/songs.parquet'])
  })
})

test('a prune that finds no raw files refuses, and keeps every row', async () => {
  const scenario = await built(LOGS)
  for (const key of Object.keys(LOGS)) await scenario.archive(key)
  await scenario.raw.put('log_data/_SUCCESS', new Uint8Array())
  await expect(scenario.run({ prune: true })).rejects.toThrow(/no raw files.*Refusing to prune/s)
  expect((await scenario.verify()).songplays).toHaveLength(6)
})
