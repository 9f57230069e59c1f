import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { updateHead } from '../../shared/lake/head.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { Cloud, STOP } from '../lambdas/cloud.ts'
import { fingerprints } from '../support/cli.ts'
import { lakeOf } from '../support/commands.ts'
import { dayOfPlays } from '../support/records.ts'
import { FILES, hasTraces, PLANTED, theirDay, tracesIn, withoutThem } from './traces.ts'

const { userId: THEM } = PLANTED

test('erase needs no raw files, prints what it removed, and leaves no byte of the user in the folder', async () => {
  const { raw, lake, sparkify, json } = await lakeOf(FILES)
  rmSync(raw, { recursive: true })
  writeFileSync(join(lake, '.store/interrupted.tmp'), PLANTED.lastName)
  const removed = {
    users: { found: [THEM], alreadyErased: [], neverSeen: ['404'] },
    records: 8,
    rows: { songplays: 3, activity: 3, users: 1, user_levels: 3 },
    rawFiles: ['log_data/1.json', 'log_data/2-copy.json', 'log_data/2.json', 'log_data/41.json'],
  }
  const before = fingerprints(lake)
  expect(await json('erase', '--user', THEM, '404', '--dry-run')).toMatchObject({
    ...removed,
    isVerified: false,
  })
  expect(fingerprints(lake)).toEqual(before)

  const receipt = await json('erase', '--user', THEM, '--user', '404', '--warehouse', 'none')
  expect(receipt).toMatchObject({ ...removed, isVerified: true, warehouses: ['duckdb'] })
  expect(await tracesIn(new FolderStore(lake))).toEqual([])
  const paths = readdirSync(lake, { recursive: true }).map((name) => join(lake, name))
  expect(paths.filter((path) => statSync(path).isFile() && hasTraces(path))).toEqual([])
  expect((await json('status')).erasure).toEqual({ users: 2, remains: [] })
  expect((await sparkify('query', '--at', '1', 'SELECT 1')).error).toBeDefined()

  expect((await sparkify('erase', '--user', THEM)).stdout).toMatch(
    /0 found, 1 erased before.*passed.*41\.json.*Time Travel/s,
  )
})

test('every spelling of an id is one user, also from a file, and --undo takes a mistyped one back', async () => {
  const { folder, raw, lake, sparkify, json } = await lakeOf(
    { 'log_data/1.json': dayOfPlays(1) },
    '--warehouse',
    'none',
  )
  const file = join(folder, 'ids.txt')
  writeFileSync(file, Buffer.from('\ufeff2.0\r\n\r\n"2"\r\n 2 \r\n', 'utf16le'))
  expect((await json('erase', '--users-file', file)).users).toEqual({
    found: ['2'],
    alreadyErased: [],
    neverSeen: [],
  })
  expect(existsSync(join(lake, 'warehouse.duckdb'))).toBe(false)
  expect((await json('run', raw)).tables.users).toBe(1)

  expect(await json('erase', '--undo', '--user', '2', '3')).toEqual({ undone: ['2'], notErased: ['3'] })
  expect((await json('run', raw)).tables.users).toBe(2)
  for (const args of [[], ['--user', 'NaN'], ['--user', '']])
    expect((await sparkify('erase', ...args)).error.name).toBe('UsageError')
})

test('if a warehouse cannot be reached, erase clears the lake, fails, and says what remains until a run ends it', async () => {
  const { raw, lake, sparkify, json } = await lakeOf(FILES)
  writeFileSync(join(lake, 'warehouse.duckdb'), `damaged ${PLANTED.lastName}`)
  expect((await sparkify('erase', '--user', THEM)).error.message).toMatch(
    /recorded as erased. They remain in duckdb\..*Could not open/s,
  )
  expect(await tracesIn(new FolderStore(lake))).toEqual(['warehouse.duckdb'])
  expect((await sparkify('status')).stdout).toContain('1 user; unfinished in duckdb')

  rmSync(join(lake, 'warehouse.duckdb'))
  await sparkify('run', raw)
  expect((await json('status')).erasure.remains).toEqual([])
})

test('erase fails while a Snowflake that the lake has loaded is not among its warehouses', async () => {
  const { lake, sparkify } = await lakeOf(FILES, '--warehouse', 'none')
  await updateHead(new FolderStore(lake), ({ commit }) => ({
    outputs: { 'snowflake:acme/DB/S': { commit, clearOf: 0 } },
  }))
  expect((await sparkify('erase', '--user', THEM)).error.message).toMatch(
    /remain in snowflake:acme\/DB\/S\..*--warehouse snowflake/,
  )
})

test("the state machine erases, is finished by the next upload's run if it is stopped, and never shows an id", async () => {
  const cloud = new Cloud(synthesize(projectStack()))
  for (const [key, records] of Object.entries(FILES)) await cloud.put(key, records)
  await cloud.execute({})
  const states = []
  cloud.beforeTask = (task, event) => {
    if (task !== 'claim') states.push(event)
    if (task === 'restage') throw STOP
  }
  await cloud.execute({ erase: [THEM, 404] })
  expect(await tracesIn(cloud.lake)).not.toEqual([])

  cloud.beforeTask = null
  await cloud.upload('log_data/new.json', [...theirDay(6), ...dayOfPlays(6)])
  const { output } = await cloud.runNext()
  expect(output).toMatchObject({
    records: { erased: 2 },
    erasure: {
      records: 8,
      rawFileCount: 4,
      remains: [],
      unchecked: expect.arrayContaining([expect.stringContaining('paths')]),
    },
  })
  expect(await tracesIn(cloud.lake)).toEqual([])
  cloud.files = withoutThem(cloud.files)
  await cloud.verify()

  const refused = await cloud.execute({ erase: [THEM, { id: THEM }] })
  expect(refused).toMatchObject({ error: 'UsageError', cause: expect.stringContaining('Id number 2') })
  expect(JSON.stringify([output, refused.cause, states]) + cloud.output).not.toContain(THEM)
})

test('the raw bucket keeps old versions unless it is told to let them expire', () => {
  const expiries = (settings) =>
    synthesize(projectStack(settings))
      .all('S3::Bucket')
      .map(
        ({ LifecycleConfiguration }) =>
          LifecycleConfiguration.Rules[0].NoncurrentVersionExpiration?.NoncurrentDays,
      )
  expect(expiries({})).toEqual([undefined, undefined])
  expect(expiries({ rawVersionExpiryDays: 30 })).toEqual([30, undefined])
  expect(() => projectStack({ rawVersionExpiryDays: 30, rawBucket: 'mine' })).toThrow(
    /no effect on an existing/,
  )
})
