import { once } from 'node:events'
import { readdirSync, rmSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { UsageError } from '../../shared/errors.ts'
import { EMPTY_COMMIT } from '../../shared/lake/commit.ts'
import { writeCommit } from '../../shared/lake/commits.ts'
import { History } from '../../shared/lake/history.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { BIN, start } from '../support/cli.ts'
import { inProcess } from '../support/in-process.ts'
import { MemoryStore } from '../support/memory-store.ts'
import { DAY, dayOfPlays, jsonLines, NOV_1, pageView, play, song } from '../support/records.ts'
import { Scenario } from '../support/scenario.ts'
import { tempFolder } from '../support/temp.ts'
import { watch } from '../support/watched-store.ts'

afterEach(() => void vi.unstubAllEnvs())

/** A lake in a folder, with no embedded warehouse, and the commands on it. */
function lakeInFolder(limits = {}) {
  const out = tempFolder()
  const scenario = new Scenario({ lake: new FolderStore(out), warehouse: false, limits })
  const command = (...args) => inProcess([...args, '--out', out])
  async function json(...args) {
    const { stdout, error } = await command(
      ...args,
      ...(args[0] === 'query' ? ['--format', 'json'] : ['--json']),
    )
    if (error) throw error
    return JSON.parse(stdout)
  }
  async function load(files, request = {}) {
    for (const [key, records] of Object.entries(files)) await scenario.upload(key, records)
    await scenario.run(request)
  }
  return { out, scenario, command, json, load }
}

const PLAYS = 'SELECT count(*) AS plays FROM songplays'

describe('history', () => {
  test('shows why the plays of a day fell, and the upload of the whole file brings them back', async () => {
    const { command, json, load } = lakeInFolder()
    await load({ 'song_data/s.json': [song()], 'log_data/1.json': dayOfPlays(1) })
    await load({ 'log_data/2.json': dayOfPlays(2) })
    await load({ 'log_data/2.json': dayOfPlays(2).slice(2) })
    await load({ 'log_data/3.json': dayOfPlays(3) })

    const { stdout } = await command('history', '--losses')
    expect(stdout.match(/^Commit \d+/gm)).toEqual(['Commit 3'])
    expect(stdout).toMatch(/songplays +6 -> 4 rows \(-2\)/)
    expect(stdout).toMatch(/log_data\/2.json +3 -> 1 record \(-2\)/)
    expect(stdout).toContain('shrunk: log_data/2.json had 3 records')
    expect(await json('history', '--losses')).toEqual([
      {
        commit: 3,
        committedAt: expect.stringMatching(/^2026-01-01T00:00:00.\d+Z$/),
        tables: { songplays: 4, activity: 0, users: 2, user_levels: 2, songs: 1, artists: 1, time: 4 },
        findings: [{ kind: 'shrunk', file: 'log_data/2.json', message: expect.any(String) }],
        files: [{ file: 'log_data/2.json', before: 3, after: 1 }],
      },
    ])

    const thatDay = (commit) =>
      json('query', '--at', commit, `${PLAYS} WHERE start_time::DATE = '2018-11-02'`)
    await load({ 'log_data/2.json': dayOfPlays(2) })
    expect([await thatDay('2'), await thatDay('3'), await thatDay('5')].flat()).toEqual([
      { plays: 3 },
      { plays: 1 },
      { plays: 3 },
    ])
  })

  test('gives null for a file that was not there, and says when it leaves commits out', async () => {
    const { scenario, command, json, load } = lakeInFolder()
    await load({ 'log_data/1.json': dayOfPlays(1) })
    await scenario.archive('log_data/1.json')
    await load({ 'log_data/\x1b[2J.json': [play()] }, { prune: true })
    expect((await json('history')).map(({ files }) => files)).toEqual([
      [
        { file: 'log_data/1.json', before: 3, after: null },
        { file: 'log_data/\x1b[2J.json', before: null, after: 1 },
      ],
      [{ file: 'log_data/1.json', before: null, after: 3 }],
    ])
    const { stdout, stderr } = await command('history', '--limit', '1')
    expect(stdout).toMatch(/pruned, had 3 records\n +log_data\/\\u001b\[2J.json +new, 1 record\n/)
    expect(stdout).not.toContain('Commit 1')
    expect(stderr).toContain('Showing the newest 1 commit')
  })

  test('leaves out a commit that a run wrote before it crashed', async () => {
    const { out, scenario, json, load } = lakeInFolder()
    await load({ 'log_data/1.json': dayOfPlays(1) })
    scenario.lake.hooks.after = ({ method, key }) => {
      if (method === 'put' && key.startsWith('commits/')) throw new Error('crash')
    }
    await expect(load({ 'log_data/2.json': dayOfPlays(2) })).rejects.toThrow('crash')
    const plays = async () => (await json('history')).map(({ tables }) => tables.songplays)
    expect(await plays()).toEqual([3])
    await expect(json('query', '--at', '2', PLAYS)).rejects.toThrow(/no commit 2.*only commit 1/)

    // The next run's clock is behind, so only the parent tells the two apart.
    scenario.lake.hooks.after = null
    scenario.now -= 60_000
    await load({ 'log_data/3.json': dayOfPlays(3) })
    await load({ 'log_data/4.json': dayOfPlays(4) })
    expect(readdirSync(join(out, 'commits'))).toHaveLength(4)
    expect(await plays()).toEqual([12, 9, 3])
    expect(await json('query', '--at', '2', PLAYS)).toEqual([{ plays: 9 }])
  })

  test('takes the last plan where no parent is recorded, unless a clean-up may have taken a later one', async () => {
    const lake = new MemoryStore()
    const write = (sequence, committedAt) => writeCommit(lake, { ...EMPTY_COMMIT, sequence, committedAt })
    const keys = [await write(3, 40), await write(2, 30), await write(1, 10)]
    for (let abandoned = 20; abandoned < 30; abandoned++) await write(2, abandoned)
    const kept = async (cutoff) =>
      (await collect((await History.open(lake, { commit: keys[0], cleanUp: { cutoff } })).newestFirst())).map(
        ({ key }) => key,
      )
    expect(await kept(0)).toEqual(keys)
    await lake.delete([keys[1]])
    expect(await kept(35)).toEqual([keys[0]])
  })

  test('reads a few of ten thousand commits to find one, or to show the newest', async () => {
    const lake = watch(new MemoryStore())
    let parent = null
    for (let sequence = 1; sequence <= 10_000; sequence++)
      parent = await writeCommit(lake.unwatched, { ...EMPTY_COMMIT, sequence, parent })
    const history = await History.open(lake, { commit: parent, cleanUp: { cutoff: DAY } })
    expect((await history.at(77)).commit.sequence).toBe(77)
    expect(await history.oldest()).toBe(1)
    for await (const { commit } of history.newestFirst()) if (commit.sequence === 9980) break
    expect(lake.calls.length).toBeLessThan(50)
    expect(await collect(history.newestFirst())).toHaveLength(10_000)
  })
})

describe('query --at', () => {
  test('answers for every commit that the history still shows after a clean-up', async () => {
    const { scenario, out, json, load } = lakeInFolder()
    scenario.now = Date.now()
    for (const day of [1, 2, 3]) await load({ 'log_data/1.json': dayOfPlays(day).slice(-day) })
    const old = new Date(scenario.now - 30 * DAY)
    for (const name of readdirSync(out, { recursive: true })) utimesSync(join(out, name), old, old)
    scenario.now += 2 * DAY
    await load({ 'log_data/1.json': [play()] })
    expect((await json('history')).map(({ commit }) => commit)).toEqual([4, 3])
    expect(await json('query', '--at', '3', PLAYS)).toEqual([{ plays: 3 }])
    await expect(json('query', '--at', '2', PLAYS)).rejects.toThrow(/no longer kept.*commits 3 to 4/)
  })

  test('says what is kept if the commit or one of its files is gone, and leaves nothing behind', async () => {
    const { out, scenario, command, json, load } = lakeInFolder()
    for (const day of [1, 2, 3]) await load({ 'log_data/1.json': dayOfPlays(day) })
    const temp = tempFolder()
    vi.stubEnv('TMPDIR', temp)
    await expect(json('query', '--at', '2', 'DELETE FROM USERS_DIM')).rejects.toThrow('read-only')

    rmSync(join(out, 'commits', readdirSync(join(out, 'commits'))[0]))
    await expect(json('query', '--at', '1', PLAYS)).rejects.toThrow(/1 is no longer kept.*commits 2 to 3/)
    expect((await command('history')).stdout).toMatch(/Commit 2.*\n.*3 songplays.*\n.*these are totals/)

    const files = (await collect(scenario.lake.list('data/'))).map(({ key }) => key)
    await scenario.lake.delete(files.filter((key) => key.includes('songplays-2018-11-02')))
    await expect(json('query', '--at', '2', PLAYS)).rejects.toThrow(
      /commit 2 have been cleaned up.*later commit, up to 3/,
    )
    expect(await json('query', '--at', '3', PLAYS)).toEqual([{ plays: 3 }])
    expect(readdirSync(temp)).toEqual([])
  })

  test.for([
    [
      'Ctrl-C',
      (child) => child.kill('SIGINT'),
      'SELECT 1; SELECT sum(hash(range)) FROM range(1000000000000)',
      'table',
    ],
    ['a reader that leaves', (child) => child.stdout.destroy(), 'FROM range(3000000)', 'csv'],
  ])('removes its copy of the tables after %s', async ([, end, sql, format]) => {
    const { out, load } = lakeInFolder()
    await load({ 'log_data/1.json': dayOfPlays(1) })
    const temp = tempFolder()
    const args = [BIN, 'query', '--out', out, '--at', '1', '--format', format, sql]
    const { child, done } = start(process.execPath, args, { env: { TMPDIR: temp } })
    await once(child.stdout, 'data')
    expect(readdirSync(temp)).toHaveLength(1)
    end(child)
    await done
    expect(readdirSync(temp)).toEqual([])
  })
})

describe('trace', () => {
  test('gives the winner and then its duplicates, with no raw file, and none that was withdrawn', async () => {
    const { scenario, command, json, load } = lakeInFolder()
    const other = play({ sessionId: 9 })
    await scenario.upload('log_data/b.json', [play(), play()], `\n\n${jsonLines([play(), play()])}`)
    await load({ 'log_data/a.json': [other, play()], 'log_data/c.json': [play()] })
    const [{ id }] = await json(
      'query',
      '--at',
      '1',
      'SELECT songplay_id AS id FROM songplays WHERE session_id = 1',
    )
    await load({ 'log_data/c.json': [other] })
    for (const key of scenario.files.keys()) await scenario.archive(key)

    const origins = [
      { file: 'log_data/b.json', line: 4 },
      { file: 'log_data/b.json', line: 3 },
      { file: 'log_data/a.json', line: 2 },
    ]
    expect(await json('trace', id)).toEqual(origins)
    expect(await json('trace', id, '--at', '1')).toEqual([{ file: 'log_data/c.json', line: 1 }, ...origins])
    expect((await command('trace', id)).stdout).toMatch(/b.json │ +4 │ winner .*\n.*b.json │ +3 │ duplicate/)
  })

  test('skips the withdrawn rows of a staged file that several slices share', async () => {
    const { json, load } = lakeInFolder({ sliceRows: 2 })
    const plays = Array.from({ length: 12 }, (_, i) => play({ ts: NOV_1 + i * 7_000_000 }))
    await load({ 'log_data/a.json': plays, 'log_data/b.json': plays })
    await load({ 'log_data/b.json': dayOfPlays(2) })
    const [{ id }] = await json('query', '--at', '2', 'SELECT min(songplay_id) AS id FROM songplays')
    expect(await json('trace', id)).toEqual([{ file: 'log_data/a.json', line: 1 }])
  })

  test('follows an id that a collision moved', async () => {
    const { json, load } = lakeInFolder()
    await load({ 'log_data/a.json': Array.from({ length: 6000 }, (_, sessionId) => play({ sessionId })) })
    const neighbours = await json(
      'query',
      '--at',
      '1',
      `SELECT songplay_id AS id, session_id AS session FROM songplays
        QUALIFY id - lag(id) OVER (ORDER BY id) = 1 OR lead(id) OVER (ORDER BY id) - id = 1`,
    )
    // Alone in its millisecond, a play keeps the slot that its identity gives it.
    const alone = lakeInFolder()
    await alone.load({
      'log_data/a.json': neighbours.map(({ session }, i) => play({ sessionId: session, ts: NOV_1 + i })),
    })
    const homes = await alone.json(
      'query',
      '--at',
      '1',
      'SELECT songplay_id % 2097152 AS slot FROM songplays ORDER BY start_time',
    )
    expect(neighbours.some(({ id }, i) => Number(BigInt(id) % 2097152n) !== homes[i].slot)).toBe(true)
    for (const { id, session } of neighbours)
      expect(await json('trace', id)).toEqual([{ file: 'log_data/a.json', line: session + 1 }])
  })

  test('takes an activity_id, even one that a play has too, and names what is wrong with any other', async () => {
    const { command, json, load } = lakeInFolder()
    await load({ 'log_data/a.json': [play(), pageView(), pageView({ sessionId: 2 })] })
    const [shared, own] = await json(
      'query',
      '--at',
      '1',
      'SELECT activity_id AS id FROM activity ORDER BY session_id',
    )
    expect(await json('trace', own.id)).toEqual([{ file: 'log_data/a.json', line: 3 }])
    expect(await json('trace', shared.id)).toEqual([{ file: 'log_data/a.json', line: 1 }])
    expect((await command('trace', shared.id)).stderr).toContain('--activity')
    expect(await json('trace', shared.id, '--activity')).toEqual([{ file: 'log_data/a.json', line: 2 }])

    for (const id of [String(BigInt(own.id) + 1n), '7', '9'.repeat(19)])
      await expect(json('trace', id)).rejects.toThrow(`no row of songplays or activity with the id ${id}`)
    await expect(json('trace', '3.23e18')).rejects.toThrow(UsageError)
  })
})
