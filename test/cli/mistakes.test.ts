import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { fingerprints, workspace } from '../support/cli.ts'
import { inProcess } from '../support/in-process.ts'
import { dayOfPlays, jsonLines, play, song } from '../support/records.ts'

// What the command does about the ordinary mistakes of its users.

const FILES = {
  'log_data/1.json': dayOfPlays(1),
  'log_data/2.json': dayOfPlays(2),
  'song_data/s.json': [song()],
}

async function lakeOf(files, ...flags) {
  const space = workspace(files)
  const run = (...more) => inProcess(['run', space.raw, '--out', space.lake, '--warehouse', 'none', ...more])
  const json = async (...more) => JSON.parse((await run('--json', ...more)).stdout)
  const status = async () => JSON.parse((await inProcess(['status', '--out', space.lake, '--json'])).stdout)
  return { ...space, run, json, status, first: await run(...flags) }
}

test('a prune after a folder was renamed refuses and says why, and --force goes through with it', async () => {
  const { raw, run, json, status } = await lakeOf(FILES)
  renameSync(join(raw, 'log_data'), join(raw, 'logs'))
  expect(await json()).toMatchObject({
    files: { missing: 2, pruned: 0 },
    warnings: [expect.stringContaining('--log-prefix logs')],
  })
  for (const flags of [['--prune'], ['--prune', '--dry-run']]) {
    expect((await run(...flags)).error.message).toMatch(/Refusing to prune all logs.* logs\/.*--force/)
  }

  // A new upload makes the old folder again, and the loaded rows would still all go.
  mkdirSync(join(raw, 'log_data'))
  writeFileSync(join(raw, 'log_data/3.json'), jsonLines(dayOfPlays(3)))
  expect((await run('--prune')).error.message).toMatch(/Refusing to prune all logs/)
  expect((await status()).tables.songplays).toBe(6)

  expect(await json('--prune', '--force')).toMatchObject({ files: { pruned: 2 }, tables: { songplays: 3 } })
})

test('only a forced prune drops files that are still there, outside the prefixes', async () => {
  const { json } = await lakeOf(
    { ...FILES, 'b/3.json': dayOfPlays(3) },
    '--log-prefix=log_data',
    '--log-prefix=b',
  )
  const prune = (...flags) => json('--log-prefix', 'b', '--prune', ...flags)
  expect(await prune()).toMatchObject({ files: { missing: 2, pruned: 0 }, tables: { songplays: 9 } })
  expect((await prune('--force', '--dry-run')).files.pruned).toBe(2)
  expect(await prune('--force')).toMatchObject({ files: { pruned: 2 }, tables: { songplays: 3 } })
})

test('an empty raw folder fails a run that only repeats its settings, but not a change or a rebuild', async () => {
  const { raw, lake, run, json } = await lakeOf(FILES, '--retention-days', '9')
  for (const folder of ['log_data', 'song_data']) rmSync(join(raw, folder), { recursive: true })
  expect((await run('--retention-days', '9')).error).toBeDefined()
  expect((await run('--retention-days', '10')).error).toBeUndefined()
  rmSync(join(lake, 'head.json'))
  expect((await json('--rebuild')).tables.songplays).toBe(6)
})

test.for(['artist', 'year'])(
  'a rebuild that has lost the head and the commit keeps songs by %s',
  async (layout) => {
    const { lake, run, status } = await lakeOf(FILES, '--songs-layout', layout)
    const [commit] = readdirSync(join(lake, 'commits'))
    writeFileSync(join(lake, 'commits', commit), 'damaged')
    rmSync(join(lake, 'head.json'))
    expect((await run('--rebuild', '--prune')).error).toBeUndefined()
    expect((await status()).settings.songsLayout).toBe(layout)
  },
)

test('a prune drops all logs if nothing suggests a rename, but never everything, even by force', async () => {
  const { raw, run, json } = await lakeOf(FILES)
  rmSync(join(raw, 'log_data'), { recursive: true })
  expect((await json('--prune')).tables).toMatchObject({ songplays: 0, songs: 1 })
  rmSync(join(raw, 'song_data'), { recursive: true })
  expect((await run('--prune', '--force')).error.message).toMatch(/Refusing to prune every row/)
})

test('--dry-run lists what would be read and pruned, and writes nothing', async () => {
  const { raw, lake, run, json } = await lakeOf(FILES)
  rmSync(join(raw, 'log_data/1.json'))
  writeFileSync(join(raw, 'log_data/3.json'), jsonLines(dayOfPlays(3)))
  const before = fingerprints(lake)
  expect((await run('--dry-run', '--prune')).stdout).toMatch(
    /^read {3}log_data\/3.json\nprune {2}log_data\/1.json\nA run would/,
  )
  expect((await json('--dry-run', '--song-field', 'bpm:number')).read).toEqual([
    'log_data/3.json',
    'song_data/s.json',
  ])
  const { files } = await json('--dry-run', '--prune')
  expect(fingerprints(lake)).toEqual(before)
  expect((await json('--prune')).files).toEqual(files)

  expect(existsSync((await lakeOf(FILES, '--dry-run')).lake)).toBe(false)
})

test('findings are warnings, stand in status, and with --fail-on-findings fail the run that raised them', async () => {
  const stale = { 'log_data/1.json.bak': [{ ...dayOfPlays(1)[0], location: 'Oslo' }] }
  const { first, run, status } = await lakeOf({ ...FILES, ...stale }, '--fail-on-findings')
  expect(first.stderr).toMatch(/^warning: conflict: log_data\/1.json.bak and log_data\/1.json/)
  expect(first.error.message).toMatch(/loaded, but the run raised 1 finding/)
  expect(await status()).toMatchObject({
    tables: { songplays: 6 },
    findings: [{ kind: 'conflict' }],
    findingCount: 1,
  })
  expect(await run('--fail-on-findings')).toMatchObject({ error: undefined, stderr: '' })
})

test('the warning about unknown keys gives flags that keep them, and the lake remembers its settings', async () => {
  const event = play({ 'Device Type': 'tv', context: { app: { build: 7 } }, month: 11 })
  const { first, run, status } = await lakeOf({
    'log_data/1.json': [event],
    'song_data/s.json': [song({ live: true })],
  })
  const flags = [...first.stderr.matchAll(/(--\w+-field) ('.*?'|\S+)/g)].flatMap(([, flag, word]) => [
    flag,
    word.replaceAll("'", ''),
  ])
  expect(await run(...flags, '--retention-days', '365', '--songs-layout', 'year')).toMatchObject({
    stderr: '',
    error: undefined,
  })
  await run()
  expect((await status()).settings).toEqual({
    songsLayout: 'year',
    retentionDays: 365,
    rules: {},
    eventFields: ['Device Type:text', 'context.app.build:number', 'raw_month=month:number'],
    songFields: ['live:boolean'],
  })
})
