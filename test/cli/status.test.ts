import { readFileSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { takeLease } from '../../shared/lake/lease.ts'
import { normalize } from '../../shared/steps/ingest/normalize.ts'
import { createPipeline } from '../../shared/steps/pipeline.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { BIN, run, sparkify, succeed, workspace } from '../support/cli.ts'
import { lakeOf, rulesFile } from '../support/commands.ts'
import { dayOfPlays, HOUR, jsonLines, NOV_1, play, song } from '../support/records.ts'
import { eventsOn } from '../support/traffic.ts'

test('status shows the commit, the tables, waiting files, rejections, the lag and who holds the lake', async () => {
  const { raw, lake } = workspace({ 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] })
  await run(raw, lake)
  expect(await succeed(process.execPath, [BIN, 'status', '--out', lake])).toMatch(
    /duckdb is up to date\nRun +none/,
  )

  writeFileSync(join(raw, 'log_data/bad.json'), 'oops')
  await run(raw, lake, ['--warehouse', 'none'])
  writeFileSync(join(raw, 'log_data/2.json'), jsonLines(dayOfPlays(2)))
  const pipeline = createPipeline({ raw: new FolderStore(raw), lake: new FolderStore(lake) })
  await normalize(pipeline, [{ key: 'log_data/2.json', size: 0 }])
  const owner = { kind: 'process', host: hostname(), pid: process.pid }
  await takeLease(pipeline.lake, { run: 'other', owner }, Date.now())

  expect((await succeed(process.execPath, [BIN, 'status', '--out', lake])).split('\n')).toEqual([
    expect.stringMatching(/^Commit {5}2, at \d{4}-\d\d-\d\d \d\d:\d\d UTC$/),
    expect.stringMatching(
      /^Events {5}The last events came at .* UTC, and the newest is of 2018-11-01 23:59 UTC\.$/,
    ),
    'Files      3 loaded, 1 waiting',
    'Tables     3 songplays, 0 activity, 2 users, 2 user_levels, 1 songs, 1 artists, 3 time',
    'Matched    66.7% of plays: 1 exactly, 1 by title and artist',
    'Rejected   1 record',
    'Findings   0',
    'Settings   songs by artist; retention 7 days',
    'Warehouse  duckdb is 1 commit behind',
    `Run        under way, in process ${process.pid} on ${hostname()}`,
    '',
  ])
  expect(JSON.parse(await succeed(process.execPath, [BIN, 'status', '--out', lake, '--json']))).toMatchObject(
    {
      commit: 2,
      waiting: { files: 1 },
      warehouses: [{ name: 'duckdb', commitsBehind: 1 }],
    },
  )
})

test('--max-age fails once no commit has added events for that long, and still prints the status', async () => {
  const { raw, sparkify, json, upload } = await lakeOf({ 'song_data/s.json': [song()] })
  const failure = async (age) => (await sparkify('status', '--max-age', age)).error?.message
  expect(await failure('1d')).toContain('No event has come yet')
  upload('log_data/1.json', [...eventsOn(0, 90), ...eventsOn(1, 90), play({ ts: Date.UTC(2077, 0) })])
  await sparkify('run', raw, '--rules', rulesFile({ events: { exclude: [{ user_id: 'u1' }] } }))
  const { committedAt, ...status } = await json('status')
  const newestEventAt = new Date(eventsOn(1, 90).at(-1).ts).toISOString()
  expect(status).toMatchObject({ eventsAddedAt: committedAt, newestEventAt })

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 25 * HOUR })
  onTestFinished(() => vi.useRealTimers())
  // None of these is news from the producer.
  upload('log_data/copy.json', eventsOn(1, 90))
  await sparkify('run', raw)
  await sparkify('run', raw, '--rules', rulesFile({}))
  await sparkify('run', raw, '--rebuild')
  expect(await sparkify('status', '--max-age', '24h', '--json')).toMatchObject({
    stdout: expect.stringContaining(`"commit":5,`),
    error: { message: expect.stringContaining('No commit has added events') },
  })
  expect([await failure('1560m'), await failure('2d')]).toEqual([undefined, undefined])

  upload('log_data/late.json', [play({ ts: NOV_1 + 5 })])
  await sparkify('run', raw)
  expect(await failure('60s')).toBeUndefined()
})

test.for([
  ['status', '--max-age', '24'],
  ['explain', '2018-02-30'],
])('%s refuses a malformed time', async (args) => {
  expect(await sparkify([...args, '--out', 'lake'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('like'),
  })
})

test.each(['status', 'rejects', 'report'])(
  '%s says how to build a lake that is not there',
  async (command) => {
    const { folder, lake } = workspace()
    expect(await sparkify([command, '--out', lake], { cwd: folder })).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^error: There is no lake at .* sparkify run RAW --out .*\n$/),
    })
  },
)

test('a report does without a damaged warehouse, and says so', async () => {
  const { folder, raw, lake } = workspace({ 'log_data/1.json': dayOfPlays(1) })
  await run(raw, lake)
  writeFileSync(join(lake, 'warehouse.duckdb'), 'not a database')
  const file = join(folder, 'report.html')
  expect(await sparkify(['report', '--out', lake, '--file', file])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: Reading the lake.*which is damaged/),
  })
  expect(readFileSync(file, 'utf8')).toContain('Low Tide')
})
