import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { openFixture } from '../compatibility/fixture.ts'
import { query, run, sparkify, withPreload, workspace } from '../support/cli.ts'
import { lakeOf } from '../support/commands.ts'
import { inProcess } from '../support/in-process.ts'
import { DAY, dayOfPlays, HOUR, NOV_1, play, song } from '../support/records.ts'
import { built, Scenario } from '../support/scenario.ts'
import { canMount, runOnSmallDisk } from '../support/small-disk.ts'
import { tempFolder } from '../support/temp.ts'

const FILES = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] }
const SLOTS = 2 ** 21

/** Makes DuckDB answer some statements, or the opening of a file, with an error of its own wording. */
const failingDuckDb = (statement, message) => `
  import { DuckDBConnection, DuckDBInstance } from '${import.meta.resolve('@duckdb/node-api')}'
  const fail = () => Promise.reject(new Error(${JSON.stringify(message)}))
  const { run } = DuckDBConnection.prototype
  if (${statement} === null) DuckDBInstance.create = fail
  else DuckDBConnection.prototype.run = function (sql, ...rest) {
    return ${statement}.test(sql) ? fail() : run.call(this, sql, ...rest)
  }`

test.runIf(canMount)('a disk that superseded files have filled to the last block frees itself', async () => {
  const { raw, lake } = workspace({ ...FILES, 'log_data/2.json': dayOfPlays(2) })
  const scenario = new Scenario({ lake: new FolderStore(lake), warehouse: false })
  for (let version = 0; version < 30; version++) {
    scenario.now = Date.now() - 3 * DAY + version
    await scenario.upload(
      'log_data/1.json',
      dayOfPlays(1).map((each) => ({ ...each, lastName: `N${version}` })),
    )
    await scenario.run()
  }
  const then = (Date.now() - 3 * DAY + HOUR) / 1000
  for (const name of readdirSync(lake, { recursive: true })) utimesSync(join(lake, name), then, then)

  const result = await runOnSmallDisk(lake, 0, [
    ['run', raw, '--warehouse', 'none'],
    ['run', raw, '--warehouse', 'none', '--retention-days', '1'],
  ])
  expect(result.stderr).toMatch(/^error: ENOSPC.*a lower --retention-days[^\n]*\n$/)
  expect(result.code).toBe(0)
  expect(JSON.parse((await sparkify(['status', '--out', lake, '--json'])).stdout).tables.songplays).toBe(6)
})

test('more events in one millisecond than there are ids are rejected, and stop nothing else', async () => {
  const { raw, lake } = workspace({ ...FILES, 'log_data/same-instant.json': [play({ userId: '5' })] })
  const file = openSync(join(raw, 'log_data/stuck-clock.json'), 'w')
  for (let start = 0; start < SLOTS; start += 2 ** 16) {
    const lines = Array.from(
      { length: 2 ** 16 },
      (_, i) => `{"ts":${NOV_1 + HOUR},"sessionId":${start + i},"song":"A"}\n`,
    )
    writeSync(file, lines.join(''))
  }
  closeSync(file)

  expect(await run(raw, lake)).toMatchObject({
    records: { read: SLOTS + 5, accepted: 5, rejected: SLOTS },
    tables: { songplays: 4 },
    rejections: SLOTS,
  })
  const rejects = JSON.parse((await sparkify(['rejects', '--out', lake, '--format', 'json'])).stdout)
  expect(rejects[0]).toMatchObject({
    file: 'log_data/stuck-clock.json',
    line: 1,
    reason: expect.stringContaining('"ts"'),
  })
  const [{ id }] = await query(lake, "SELECT songplay_id::VARCHAR AS id FROM songplays WHERE user_id = '5'")
  expect((await sparkify(['trace', '--out', lake, id])).stdout).toContain('same-instant.json')

  // With one event fewer they just fit, and take every id of that millisecond.
  expect(await sparkify(['erase', '--out', lake, '--user', '5', '--warehouse', 'none'])).toMatchObject({
    code: 0,
  })
  expect(await run(raw, lake)).toMatchObject({ rejections: 0 })
  expect(await query(lake, 'SELECT count(DISTINCT songplay_id) AS n FROM songplays')).toEqual([
    { n: SLOTS + 3 },
  ])
  expect(readdirSync(lake)).not.toContain('rejects')
})

test.for([0.97, 0.5, 0.001])(
  'a warehouse that is cut to %d of its size is named, with a remedy that works',
  async (share) => {
    const { folder, raw, lake, sparkify, json } = await lakeOf(FILES)
    const path = join(lake, 'warehouse.duckdb')
    truncateSync(path, Math.floor(statSync(path).size * share))
    const named = /warehouse\.duckdb, which is damaged\. Move it away.*tables that you made/

    expect((await json('status')).warehouses).toMatchObject([
      { commitsBehind: null, problem: expect.stringMatching(named) },
    ])
    expect(await sparkify('report', '--file', join(folder, 'r.html'))).toMatchObject({
      stderr: expect.stringMatching(named),
      error: undefined,
    })
    for (const command of [
      ['query', 'FROM songplays'],
      ['run', raw],
      ['erase', '--user', '2'],
    ])
      expect((await sparkify(...command)).error).toMatchObject({
        name: 'PipelineError',
        message: expect.stringMatching(named),
      })

    renameSync(path, join(folder, 'damaged.duckdb'))
    await json('run', raw)
    expect(await json('query', 'SELECT count(*) AS n FROM songplays')).toEqual([{ n: 2 }])
  },
)

test('so is one whose damage shows only when a block is read', async () => {
  const { lake, sparkify } = await lakeOf(FILES)
  const path = join(lake, 'warehouse.duckdb')
  const bytes = readFileSync(path)
  writeFileSync(path, bytes.fill(7, bytes.indexOf('Tulsa, OK'), bytes.indexOf('Tulsa, OK') + 9))
  for (const command of [
    ['query', 'FROM songplays'],
    ['erase', '--user', '2'],
  ])
    expect((await sparkify(...command)).error.message).toContain('which is damaged')
})

test.runIf(canMount)(
  'a disk that fills inside DuckDB during an erasure is named, and the next erasure finishes',
  async () => {
    const { lake, json } = await lakeOf(FILES)
    const { code, stderr } = await runOnSmallDisk(lake, 700, [['erase', '--user', '2']])
    expect(stderr).toMatch(/^error: The users are recorded as erased.*no room left for .*warehouse\.duckdb/s)
    expect({ code, hasStack: /^ +at /m.test(stderr) }).toEqual({ code: 1, hasStack: false })
    expect(await json('erase', '--user', '2')).toMatchObject({ isVerified: true })
  },
)

test.for([
  [
    'opening the warehouse',
    failingDuckDb(null, 'Out of Memory Error: could not allocate block of size 256.0 KiB'),
  ],
  ['loading it', failingDuckDb(/^INSERT/, 'Out of Memory Error: failed to allocate data of size 16.0 MiB')],
  [
    'building',
    "globalThis.BigInt64Array = class { constructor() { throw new RangeError('Array buffer allocation failed') } }",
  ],
])('running out of memory while %s is called that, and not damage', async ([, preload]) => {
  const { raw, lake } = workspace(FILES)
  const { code, stderr } = await withPreload(preload, ['run', raw, '--out', lake])
  expect(stderr).toMatch(/^error: .*ran out of memory.*\n$/)
  expect(stderr).not.toMatch(/which is damaged|delete/)
  expect(code).toBe(1)
})

test('when the Iceberg tables, the load and a raw file all fail, the error names each', async () => {
  const scenario = await built(FILES)
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.upload('log_data/locked.json', [])
  const failOn =
    (prefix) =>
    ({ key }) => {
      if (String(key).startsWith(prefix)) throw new Error(`no access to ${prefix}`)
    }
  scenario.lake.hooks.before = failOn('iceberg/')
  scenario.raw.hooks.before = failOn('log_data/locked')
  const openWarehouse = () => Promise.reject(new Error('no warehouse'))
  await expect(scenario.run({}, { openWarehouse })).rejects.toThrow(
    /locked\.json.*no access to iceberg.*no warehouse/s,
  )
})

test('with all raw files archived, a run that finishes an upgrade succeeds wherever that had stopped', async () => {
  const { fixture } = await openFixture('format-1', { warehouse: false })
  for (const stoppedAt of ['commits/', 'iceberg/', 'tables/', 'the load']) {
    const [lake, raw] = [tempFolder(), tempFolder()]
    for (const [key, bytes] of Object.entries({ ...fixture.lake, 'warehouse.duckdb': fixture.warehouse })) {
      mkdirSync(dirname(join(lake, key)), { recursive: true })
      writeFileSync(join(lake, key), Buffer.from(bytes, 'base64'))
    }
    const scenario = new Scenario({ lake: new FolderStore(lake), warehouse: false })
    scenario.now = Date.now()
    scenario.lake.hooks.before = ({ method, key }) => {
      if (method === 'put' && key.startsWith(stoppedAt)) throw new Error('stopped')
    }
    await scenario.run().catch(({ message }) => expect(message).toContain('stopped'))
    expect((await inProcess(['run', raw, '--out', lake])).error, stoppedAt).toBeUndefined()
    // With nothing left to do, an empty raw folder is more likely a slip.
    expect((await inProcess(['run', raw, '--out', lake])).error.message).toContain('Found no raw files')
  }
})
