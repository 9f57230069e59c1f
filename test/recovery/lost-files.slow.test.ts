import { cpSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { Cloud } from '../lambdas/cloud.ts'
import { followAdvice, lakeOf } from '../support/commands.ts'
import { inProcess } from '../support/in-process.ts'
import { DAY, dayOfPlays, play, song } from '../support/records.ts'
import { built, keysOf, Scenario } from '../support/scenario.ts'
import { tempFolder } from '../support/temp.ts'

const FILES = {
  'log_data/1.json': dayOfPlays(1),
  'log_data/2.json': dayOfPlays(2),
  'log_data/40.json': dayOfPlays(40),
  'song_data/a.json': [song()],
  'song_data/b.json': [song({ song_id: 'S2', title: 'Song 2' })],
}

const forgottenIn = (message) => Array.from(message.matchAll(/--forget (\S+)/g), ([, file]) => file)

test.for([
  ['missing', {}, (lake, key) => lake.delete([key])],
  ['damaged', { shardRows: 1 }, (lake, key) => lake.put(key, Buffer.from('{'))],
])(
  'with all raw files archived and any one file %s, the advice loses only what it names',
  async ([, limits, harm]) => {
    const original = new Scenario({ warehouse: false, limits: { batchFiles: 1, pageBytes: 400, ...limits } })
    for (const [key, records] of Object.entries(FILES)) await original.upload(key, records)
    await original.upload('log_data/bad.json', [], 'not JSON')
    await original.run()
    for (const key of original.files.keys()) await original.archive(key)

    const losses = new Set()
    for (const key of (await keysOf(original)).filter((each) => /^(data|staged)\//.test(each))) {
      const scenario = await original.copy()
      await harm(scenario.lake, key)
      await scenario.run({ rebuild: true }).catch(async ({ message }) => {
        const forget = forgottenIn(message)
        expect(message).toContain(key)
        expect(key).toMatch(/\/(events-|songs\.|song-records|days\.)/)
        await scenario.verify()
        await scenario.run({ rebuild: true, forget })
        for (const file of forget) scenario.files.delete(file)
        losses.add(forget.join())
      })
      await scenario.verify()
    }
    expect([...losses]).toEqual(
      expect.arrayContaining(['log_data/1.json', 'log_data/2.json', 'log_data/40.json']),
    )
    expect([...losses].filter((files) => /song.*log|log.*song/.test(files))).toEqual([])
  },
)

test('lost song records whose raw file is still there cost the archived songs nothing', async () => {
  const scenario = await built(FILES, { limits: { batchFiles: 1 } })
  const [key] = (await keysOf(scenario, 'staged/')).filter((each) => each.includes('/songs.'))
  const isOfA = Buffer.from((await scenario.lake.get(key)).bytes).includes('a.json')
  await scenario.archive(isOfA ? 'song_data/b.json' : 'song_data/a.json')
  await scenario.lake.delete([key])
  await scenario.run({ rebuild: true })
  await scenario.verify()
})

test('two damaged files are got past in two steps, the second of which names both', async () => {
  const scenario = await built(FILES, { warehouse: false })
  for (const key of scenario.files.keys()) await scenario.archive(key)
  for (const key of await keysOf(scenario, 'staged/'))
    if (/events-2018-11/.test(key)) await scenario.lake.put(key, Buffer.from('{'))
  const advice = (forget) =>
    scenario.run({ rebuild: true, forget }).catch(({ message }) => forgottenIn(message))
  expect((await advice(await advice([]))).sort()).toEqual(['log_data/1.json', 'log_data/2.json'])
})

test('the command that the error gives drops the gone file that is hit, and no other', async () => {
  const odd = "log_data/it's $1.json"
  const { raw, lake, sparkify, json, upload, archive } = await lakeOf({
    ...FILES,
    [odd]: [play({ userId: '7', sessionId: 7 })],
  })
  for (const key of [odd, 'log_data/2.json', 'song_data/b.json']) archive(key)
  const staged = join(lake, 'staged')
  for (const name of readdirSync(staged, { recursive: true }))
    if (name.includes('events-2018-11-01')) rmSync(join(staged, name))
  upload('log_data/more.json', [play({ userId: '8', sessionId: 8 })])

  const { message } = (await sparkify('run', raw)).error
  expect(message).toContain(`lacks rows of log_data/1.json, ${odd}.`)
  expect((await sparkify('erase', '--user', '404')).error.message).toContain(`lacks rows of log_data/1.json`)
  expect(await followAdvice(message)).toMatchObject({ code: 0 })
  expect((await json('status')).tables).toMatchObject({ songplays: 10, users: 3, songs: 2 })
})

test("an execution's cause gives the input that does the same", async () => {
  const cloud = new Cloud(synthesize(projectStack()))
  for (const [key, records] of Object.entries(FILES)) await cloud.put(key, records)
  await cloud.execute({})
  await cloud.raw.delete(['log_data/1.json', 'log_data/2.json'])
  await cloud.lake.delete((await keysOf(cloud, 'staged/')).filter((key) => key.includes('events-2018-11-01')))

  const { cause } = await cloud.execute({ rebuild: true })
  const input = JSON.parse(cause.match(/with: (\{.*\})/)[1])
  expect(input).toEqual({ rebuild: true, forget: ['log_data/1.json'] })
  expect((await cloud.execute(input)).output.files.pruned).toBe(1)
  cloud.files.delete('log_data/1.json')
  await cloud.verify()
  for (const forget of ['log_data/1.json', [1], ['k'.repeat(9000)]])
    expect(await cloud.execute({ forget })).toMatchObject({ error: 'UsageError' })
})

test('--forget takes only files that are gone, can be repeated, and shows in a dry run', async () => {
  const { raw, sparkify, json, archive } = await lakeOf(FILES)
  const forget = ['--forget', 'log_data/1.json', '--forget', 'song_data/b.json']
  archive('log_data/1.json')
  archive('log_data/2.json')
  expect((await sparkify('run', raw, ...forget)).error.message).toContain(
    'Refusing to forget song_data/b.json',
  )
  archive('song_data/b.json')
  expect((await json('run', raw, ...forget, '--dry-run')).prune).toEqual([
    'log_data/1.json',
    'song_data/b.json',
  ])
  expect(await json('run', raw, ...forget)).toMatchObject({
    files: { pruned: 2 },
    tables: { songplays: 6, songs: 1 },
  })
  expect(await json('run', raw, ...forget)).toMatchObject({
    commit: 2,
    warnings: [expect.stringContaining('loaded nothing from 2 of the files to forget')],
  })
})

test('in a copied lake, whose files all look new, every commit that is kept can be traced', async () => {
  const [original, copy] = [tempFolder(), tempFolder()]
  const scenario = new Scenario({ lake: new FolderStore(original), warehouse: false })
  scenario.now = Date.now() - 30 * DAY
  for (const location of ['Leeds', 'Oslo', 'Lima']) {
    await scenario.upload('log_data/1.json', [play({ location })])
    await scenario.run()
  }
  const [{ songplay_id: id }] = (await scenario.tables()).songplays
  cpSync(original, copy, { recursive: true })
  const later = new Scenario({ lake: new FolderStore(copy), raw: scenario.raw.unwatched, warehouse: false })
  later.now = Date.now()
  await later.run()
  const trace = () => inProcess(['trace', '--out', copy, '--at', '2', String(id)])
  expect((await trace()).stdout).toContain('log_data/1.json')

  // As an earlier release left such a lake.
  rmSync(join(copy, 'staged'), { recursive: true })
  expect((await trace()).error.message).toMatch(/^Some files of commit 2 have been cleaned up(?!.*keeps)/)
})
