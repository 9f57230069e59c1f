import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3'
import { expect, onTestFinished, test, vi } from 'vitest'
import { takeLease } from '../../shared/lake/lease.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { S3Store } from '../../shared/storage/s3.ts'
import { BIN, fingerprints, query, ROOT, run, sparkify, start, succeed, workspace } from '../support/cli.ts'
import { expectedTables, expectedWarehouse } from '../support/model.ts'
import { readTables, readWarehouse, withoutIds } from '../support/read-tables.ts'
import { DAY, dayOfPlays, jsonLines, play, song } from '../support/records.ts'
import { startS3Server } from '../support/s3-server.ts'

const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/A/s.json': [song()] }

test('a run ends with a summary on standard output, and says nothing else into a pipe', async () => {
  const { raw, lake } = workspace({ ...FILES, 'log_data/copy.json': dayOfPlays(1), 'log_data/_SUCCESS': '' })
  const { code, stdout, stderr } = await sparkify(['run', raw, '--out', lake])
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
  expect(stdout.split('\n')).toEqual([
    'Files      3 read, 0 unchanged, 1 skipped',
    'Records    7 read, 4 accepted, 3 duplicate, 0 rejected',
    'Tables     3 songplays, 0 activity, 2 users, 2 user_levels, 1 songs, 1 artists, 3 time',
    'Matched    66.7% of plays: 1 exactly, 1 by title and artist',
    'Warehouse  12 rows loaded (full)',
    expect.stringMatching(/^Time {7}\d+\.\d s$/),
    '',
  ])
})

test('progress is drawn on a terminal, and cleared at the end', async () => {
  const { raw, lake } = workspace(FILES)
  const terminal = `import { WriteStream } from 'node:tty'
    const { cursorTo, clearLine } = WriteStream.prototype
    Object.assign(process.stderr, { isTTY: true, columns: 80, cursorTo, clearLine })`
  const preload = ['--import', `data:text/javascript,${encodeURIComponent(terminal)}`]
  const { stderr } = await start(process.execPath, [...preload, BIN, 'run', raw, '--out', lake], {
    env: { TERM: 'xterm' },
  }).done
  expect(stderr).toContain('Normalize raw files ████████████████████ 100%')
  expect(stderr.endsWith('\x1b[1G\x1b[0K')).toBe(true)
})

test('generated data, built on worker threads in a far time zone, gives the tables of the model', async () => {
  const { raw, lake } = workspace()
  await succeed(process.execPath, [
    BIN,
    'generate',
    raw,
    '--events',
    '3000',
    '--songs',
    '1200',
    '--days',
    '70',
  ])
  const summary = await run(raw, lake, ['--songs-layout', 'year'], { env: { TZ: 'Pacific/Kiritimati' } })
  expect(summary.records).toEqual({ read: 4200, accepted: 4200, duplicate: 0, rejected: 0, erased: 0 })

  // The model takes clean records, so text is compared only where the generator has not garbled it.
  const keys = Object.keys(fingerprints(raw)).filter((key) => key.endsWith('.json'))
  const files = keys.map((key) => [
    key,
    readFileSync(join(raw, key), 'utf8').trim().split('\n').map(JSON.parse),
  ])
  const expected = await expectedTables(new Map(files))
  const tables = await readTables(new FolderStore(lake))
  expect(tables.time).toEqual(expected.time)
  expect(tables.user_levels).toEqual(expected.user_levels)
  expect(summary.tables).toEqual(
    Object.fromEntries(Object.entries(expected).map(([name, rows]) => [name, rows.length])),
  )
  expect(await readWarehouse(join(lake, 'warehouse.duckdb'))).toEqual(expectedWarehouse(tables))
})

test('a second run touches no file but the head', async () => {
  const { raw, lake } = workspace(FILES)
  await run(raw, lake)
  const before = fingerprints(lake)
  expect((await run(raw, lake)).files).toMatchObject({ read: 0, unchanged: 2 })
  expect(fingerprints(lake)).toEqual({ ...before, 'head.json': expect.any(String) })
})

test('the flags reach the steps', async () => {
  const { raw, lake } = workspace({
    'events/1.json': dayOfPlays(1),
    'events/2.json': dayOfPlays(2),
    'music/s': [song()],
  })
  const prefixes = ['--log-prefix', 'events', '--song-prefix', 'music/']
  expect((await run(raw, lake, [...prefixes, '--warehouse', 'none'])).tables).toMatchObject({
    songplays: 6,
    songs: 1,
  })
  expect(existsSync(join(lake, 'warehouse.duckdb'))).toBe(false)

  rmSync(join(raw, 'events/2.json'))
  expect((await run(raw, lake, [...prefixes, '--rebuild'])).files.read).toBe(2)
  expect(
    (await run(raw, lake, [...prefixes, '--from', '2018-11-02', '--to', '2018-11-02'])).warehouse.rows,
  ).toBe(6)
  expect((await run(raw, lake, [...prefixes, '--prune'])).tables.songplays).toBe(3)

  rmSync(raw, { recursive: true })
  expect((await run(raw, lake, ['--reload'])).warehouse).toEqual({ mode: 'full', rows: 12 })
  expect(await sparkify(['run', raw, '--out', lake, '--prune'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Refusing to prune'),
  })
})

test('rejections are a warning, or with --strict a failure, and `rejects` lists them', async () => {
  const { raw, lake } = workspace({ ...FILES, 'log_data/1.json': `${jsonLines([play()])}{"ts": \x1b[31m\n` })
  expect(await sparkify(['run', raw, '--out', lake])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: .* 1 rejected record\. See: sparkify rejects/),
  })
  expect((await sparkify(['run', raw, '--out', lake, '--strict'])).code).toBe(1)
  const { stdout } = await sparkify(['rejects', '--out', lake])
  expect(stdout).toMatch(/log_data\/1\.json +│ +2 │.*\{"ts": \\u001b\[31m/)
  expect(stdout).not.toContain('\x1b')

  writeFileSync(join(raw, 'log_data/1.json'), jsonLines([play()]))
  expect((await run(raw, lake, ['--strict'])).rejections).toBe(0)
  expect((await sparkify(['rejects', '--out', lake, '--format', 'json'])).stdout).toBe('[]\n')
})

test.each([
  ['missing', () => {}],
  ['empty', (raw) => mkdirSync(join(raw, 'log_data'), { recursive: true })],
])('a raw folder that is %s gets a message that names the folders, and no lake', async (_, prepare) => {
  const { raw, lake } = workspace()
  prepare(raw)
  expect(await sparkify(['run', raw, '--out', lake])).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(
      /^error: Found no raw files in .*song_data\/.*log_data\/.*\nNothing is there.*\n$/,
    ),
  })
  expect(existsSync(lake)).toBe(false)
})

test.each([
  [['run', 'raw'], /--out/],
  [['run', 'raw', '--out', 'lake', '--event-field', 'device'], /key:type/],
  [['run', 'raw', '--out', 'raw/log_data/lake'], /log_data/],
  [['run', 'raw', '--out', 'lake', '--songs-layout', 'album'], /artist, year/],
  [['run', 'raw', '--out', 'lake', '--from', '2018-02-30', '--to', '2018-03-01'], /a day like/],
  [['run', 'raw', '--out', 'lake', '--from', '2018-11-01'], /together/],
  [['run', 'raw', '--out', 'lake', '--from', '2018-11-02', '--to', '2018-11-01'], /is after/],
  [['run', 'raw', '--out', 'lake', '--log-prefix', 'song_data/logs'], /overlap/],
  [['run', 'raw', '--out', 'lake', '--retention-days', '0'], /from 1 to/],
  [['run', 'raw', '--out', 'lake', '--prun'], /Did you mean --prune/],
  [['generate', 'raw', '--events', 'many'], /whole number/],
  [['generate', 'raw', '--days', '0'], /at least 1/],
  [['qeury'], /Did you mean query/],
])('%j is wrong usage', async (args, message) => {
  const { code, stderr } = await sparkify(args, { cwd: workspace().folder })
  expect(stderr).toMatch(message)
  expect(code).toBe(2)
})

test('a lake that cannot be written is reported in a sentence', async () => {
  const { raw } = workspace({ ...FILES, '1.json': '' })
  const { code, stderr } = await sparkify(['run', raw, '--out', join(raw, '1.json')])
  expect(code).toBe(1)
  expect(stderr).toMatch(/^error: .*1\.json.*\n$/)
})

test('a run waits for a live holder of the lake, and takes over when it dies', async () => {
  const { raw, lake } = workspace(FILES)
  const holder = start(process.execPath, ['-e', 'setInterval(() => {}, 1000)']).child
  onTestFinished(() => holder.kill())
  const owner = { kind: 'process', host: hostname(), pid: holder.pid }
  await takeLease(new FolderStore(lake), { run: 'other', owner }, Date.now())

  const waiting = start(process.execPath, [BIN, 'run', raw, '--out', lake])
  onTestFinished(() => waiting.child.kill())
  await vi.waitFor(() => expect(waiting.output.stderr).toContain(`Waiting for process ${holder.pid}`), 60_000)
  expect(existsSync(join(lake, 'tables'))).toBe(false)
  holder.kill('SIGKILL')
  expect((await waiting.done).code).toBe(0)
})

test('the raw files and the lake can both be on S3', async () => {
  const { endpoint, close } = await startS3Server()
  onTestFinished(close)
  const client = new S3Client({ endpoint, forcePathStyle: true })
  await client.send(new CreateBucketCommand({ Bucket: 'music' }))
  const raw = new S3Store(client, 'music', 'raw')
  for (const [key, records] of Object.entries(FILES)) await raw.put(key, Buffer.from(jsonLines(records)))

  const options = { env: { AWS_ENDPOINT_URL: endpoint }, cwd: workspace().folder }
  await run('s3://music/raw', 's3://music/lake', [], options)
  expect(withoutIds(await readTables(new S3Store(client, 'music', 'lake')))).toEqual(
    await expectedTables(new Map(Object.entries(FILES))),
  )
  expect(await query('s3://music/lake/', 'SELECT count(*) AS n FROM SONGPLAYS_FACT', options)).toEqual([
    { n: 3 },
  ])
})

test('generate leaves a folder with raw files alone unless forced', async () => {
  const { raw } = workspace({ 'log_data/2018/11/2018-11-01-events.json': [play()] })
  const before = fingerprints(raw)
  expect(await sparkify(['generate', raw])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--force'),
  })
  expect(fingerprints(raw)).toEqual(before)
})

test("the demo generates data, runs the job and prints the ten most played songs and the report's path", async () => {
  const { folder } = workspace()
  const stdout = await succeed(process.execPath, [join(ROOT, 'dist/cli/demo.js')], { cwd: folder })
  const plays = [...stdout.matchAll(/│ +(\d+) │ +\d+ │$/gm)].map(([, count]) => Number(count))
  expect(plays).toHaveLength(10)
  expect(plays).toEqual(plays.toSorted((a, b) => b - a))
  expect(readdirSync(join(folder, 'demo/lake/tables'))).toHaveLength(7)
  expect(readFileSync(stdout.trim().split('\n').at(-1), 'utf8')).toContain('Top songs')
})

test('a run whose check is due restores a deleted file of the tables, and names it', async () => {
  const { raw, lake } = workspace(FILES)
  await run(raw, lake)
  const head = join(lake, 'head.json')
  const { checks, ...rest } = JSON.parse(readFileSync(head, 'utf8'))
  writeFileSync(head, JSON.stringify({ ...rest, checks: { ...checks, lastAt: checks.lastAt - DAY } }))
  const users = join(lake, 'tables/users/users.parquet')
  const bytes = readFileSync(users)
  rmSync(users)
  expect(await sparkify(['run', raw, '--out', lake])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: Put right .*: tables\/users\/users.parquet.\n$/),
  })
  expect(readFileSync(users)).toEqual(bytes)
})
