import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readCommit, writeCommit } from '../../shared/lake/commits.ts'
import { addErasedUsers } from '../../shared/lake/erased-users.ts'
import { currentCommit, readHead, updateHead } from '../../shared/lake/head.ts'
import { openFixture } from '../compatibility/fixture.ts'
import { lakeOf } from '../support/commands.ts'
import { DAY, dayOfPlays, song } from '../support/records.ts'
import { built, keysOf } from '../support/scenario.ts'

const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] }

async function loadAndArchive(scenario, day) {
  await scenario.upload(`log_data/${day}.json`, dayOfPlays(day))
  await scenario.run()
  await scenario.archive(`log_data/${day}.json`)
}

/** Fails a run between writing its commit and moving the head. A killed one keeps its lease. */
async function abandonCommit(scenario, { isKilled }) {
  const { hooks } = scenario.lake
  hooks.after = ({ method, key }) => {
    if (method !== 'put' || !key.startsWith('commits/')) return
    hooks.after = null
    hooks.before = (call) => {
      if (call.method !== 'put') return
      if (!isKilled) hooks.before = null
      throw new Error('stopped')
    }
  }
  await expect(scenario.run()).rejects.toThrow('stopped')
  hooks.before = null
}

test.for([false, true])(
  'a lost head never comes back on an abandoned commit (killed: %s)',
  async (isKilled) => {
    // Rivals' keys sort by their digests, so either may come last.
    for (let attempt = 0; attempt < 8; attempt++) {
      const scenario = await built(FILES, { warehouse: false })
      await scenario.upload('log_data/2.json', dayOfPlays(2))
      // The abandoned run's clock is ahead, so the time cannot tell either.
      scenario.now += DAY
      await abandonCommit(scenario, { isKilled })
      scenario.now -= DAY
      await loadAndArchive(scenario, 3)
      expect(await keysOf(scenario, 'commits/')).toHaveLength(3)
      await scenario.lake.delete(['head.json'])
      await scenario.run({ rebuild: attempt % 2 === 0 })
      expect((await scenario.verify()).songplays).toHaveLength(9)
    }
  },
)

test('whichever earlier version of the head is put back, the next run finds the last commit', async () => {
  const original = await built(FILES, { warehouse: false })
  const backups = []
  original.lake.hooks.after = async ({ method, key }) => {
    if (method === 'put' && key === 'head.json') backups.push((await original.lake.unwatched.get(key)).bytes)
  }
  for (const day of [2, 3]) await loadAndArchive(original, day)
  const { commit } = await readHead(original.lake)
  expect(backups.length).toBeGreaterThan(8)
  for (const backup of backups) {
    const scenario = await original.copy()
    await scenario.lake.put('head.json', backup)
    await scenario.run()
    expect((await readHead(scenario.lake)).commit).toBe(commit)
    await scenario.verify()
  }
})

test('a head from before the retention, whose commit is gone, leads to the last commit too', async () => {
  const scenario = await built(FILES)
  const { bytes } = await scenario.lake.get('head.json')
  for (const day of [2, 3, 4]) {
    await loadAndArchive(scenario, day)
    scenario.now += 10 * DAY
  }
  await scenario.lake.put('head.json', bytes)
  expect((await scenario.run()).warnings).toContainEqual(expect.stringMatching(/older copy.*number 4/))
  await scenario.verify()
})

test('an older head of format 2 is seen through, though its commits say less', async () => {
  const { scenario } = await openFixture('format-2')
  const head = JSON.parse(Buffer.from((await scenario.lake.get('head.json')).bytes))
  const { parent } = await readCommit(scenario.lake, head.commit)
  await scenario.lake.put('head.json', Buffer.from(JSON.stringify({ ...head, commit: parent })))
  expect((await scenario.run()).warnings).toContainEqual(expect.stringMatching(/older copy.*number 3/))
  await scenario.verify()
})

test.for([
  ['damaged', (lake, key) => lake.put(key, Buffer.from('{'))],
  ['missing', (lake, key) => lake.delete([key])],
])(
  'with the head lost and the last commit %s, only force goes back, and loses what it says',
  async ([, harm]) => {
    const scenario = await built(
      { ...FILES, 'log_data/9.json': dayOfPlays(9) },
      { request: { retentionDays: 30 } },
    )
    await scenario.archive('log_data/9.json')
    await loadAndArchive(scenario, 2)
    await harm(scenario.lake, (await readHead(scenario.lake)).commit)
    await scenario.lake.delete(['head.json'])
    for (const request of [{}, { rebuild: true }])
      await expect(scenario.run(request)).rejects.toThrow('rebuild with force to go on from commit 1')
    await scenario.verify()

    await scenario.run({ rebuild: true, force: true })
    scenario.files.delete('log_data/2.json')
    await scenario.verify()
    expect((await currentCommit(scenario.lake)).settings.retentionDays).toBe(30)
  },
)

test('a damaged commit beside a readable one of its number is not passed over', async () => {
  const scenario = await built(FILES, { warehouse: false })
  const real = await currentCommit(scenario.lake)
  const { commit: key } = await readHead(scenario.lake)
  await writeCommit(scenario.lake, { ...real, run: 'abandoned', headRevision: 0 })
  const { bytes } = await scenario.lake.get(key)
  await scenario.lake.put(key, bytes.slice(1))
  await scenario.lake.delete(['head.json'])
  await expect(scenario.run()).rejects.toThrow(`${key} in memory: is damaged`)
  await scenario.lake.put(key, bytes)
  expect(await scenario.run()).toMatchObject({ commit: 1 })
  expect((await readHead(scenario.lake)).commit).toBe(key)
})

test('a restored head still knows the warehouses that an erasure must reach', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await updateHead(scenario.lake, ({ commit }) => ({ outputs: { 'snowflake:acme': { commit, clearOf: 0 } } }))
  await loadAndArchive(scenario, 2)
  await scenario.lake.delete(['head.json'])
  await addErasedUsers(scenario.lake, ['2'])
  expect((await scenario.run()).erasure.remains).toEqual(['snowflake:acme'])
})

test.for([
  ['lost', (path) => rmSync(path), /was lost/],
  ['damaged', (path) => writeFileSync(path, '{"form'), /was lost or damaged/],
  ['an older copy', (path, older) => writeFileSync(path, older), /was an older copy/],
])('with a head that is %s, the commands say so and go by the last commit', async ([, harm, said]) => {
  const { raw, lake, sparkify, json, upload, archive } = await lakeOf(FILES)
  const path = join(lake, 'head.json')
  const older = readFileSync(path)
  upload('log_data/2.json', dayOfPlays(2))
  await json('run', raw)
  archive('log_data/2.json')
  harm(path, older)

  for (const command of [['status'], ['history'], ['query', 'SELECT 1'], ['run', raw, '--dry-run']])
    expect(await sparkify(...command)).toMatchObject({
      stderr: expect.stringMatching(said),
      error: undefined,
    })
  expect(await json('status')).toMatchObject({ commit: 2, isPublished: false, tables: { songplays: 6 } })
  expect(await json('erase', '--user', '2')).toMatchObject({ rows: { songplays: 2 }, isVerified: true })
  expect(await json('query', 'SELECT count(*) AS n FROM songplays')).toEqual([{ n: 4 }])
})

test('a new erasure keeps the earlier ones when both the head and their list are lost', async () => {
  const { raw, lake, json } = await lakeOf(FILES)
  await json('erase', '--user', '2')
  for (const name of ['head.json', 'erased.json']) rmSync(join(lake, name))
  await json('erase', '--user', '1')
  expect((await json('run', raw, '--rebuild')).tables.songplays).toBe(0)
})
