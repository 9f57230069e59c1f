import { join } from 'node:path'
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest'
import { readHead } from '../../shared/lake/head.ts'
import { BIN, run, succeed } from '../support/cli.ts'
import { readWarehouse } from '../support/read-tables.ts'
import { DAY, NOV_1, play, song } from '../support/records.ts'
import { AS_ADA } from '../support/snowflake/project.ts'
import { type Emulator, PYTHON_TOOLS, startEmulator } from './emulator.ts'
import { eventually } from './eventually.ts'
import { RawData } from './raw-data.ts'
import { type LinkedSnowflake, startLinkedSnowflake } from './snowflake-links.ts'
import { cdk, type DeployedStack, deploy } from './stack.ts'

// One story, in the order of docs/snowflake.md: each test starts from what the one before it left.

let emulator: Emulator
let snowflake: LinkedSnowflake
let stack: DeployedStack
let data: RawData

const inFolder = (path) => join(emulator.folder, path)
const deployStack = () =>
  deploy(emulator, { batchingWindowSeconds: 2, songsLayout: 'year', snowflake: snowflake.settingsFile })

beforeAll(async () => {
  emulator = await startEmulator()
  snowflake = await startLinkedSnowflake(emulator)
  await cdk(emulator, 'bootstrap')
  stack = await deployStack()
  data = new RawData(emulator.folder, stack.raw)
})

afterAll(() => Promise.all([snowflake?.stop(), emulator?.stop()]))

beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(emulator.log().slice(-8000))))

const uploadPlay = (name, day) =>
  data.upload(`log_data/${name}.json`, [play({ ts: NOV_1 + day * DAY, song: name })])

const loaderSignIns = async () =>
  (await snowflake.history()).signIns.filter((user) => user === 'SPARKIFY_LOADER').length

/** Waits for the uploads, compares every cell with DuckDB's from the same files, and returns the plays. */
async function settledPlays() {
  await stack.settle(data.versions)
  await run(data.folder, inFolder('local'), ['--songs-layout', 'year', '--prune'])
  const tables = await snowflake.tables()
  expect(tables).toEqual(await readWarehouse(inFolder('local/warehouse.duckdb')))
  return tables.SONGPLAYS_FACT
}

const titlesOf = (plays) => plays.map((row) => row.SONG_TITLE)

test('before setup, a run builds the lake and leaves Snowflake alone', async () => {
  await data.uploadSet()
  await stack.settle(data.versions)
  expect((await snowflake.history()).signIns).toEqual([])
})

test("setup takes the stack's outputs, and the second deployment keeps them", async () => {
  await snowflake.command(BIN, 'setup', ...AS_ADA, '--save')
  const { outputs } = stack
  const sql = (await snowflake.history()).statements.join('\n')
  expect(sql).toContain(`STORAGE_AWS_ROLE_ARN = '${outputs.SnowflakeStageRoleArn}'`)
  expect(sql).toContain(`URL = 's3://${outputs.LakeBucket}/data/'`)

  stack = await deployStack()
  expect(stack.outputs).toEqual(outputs)
  expect(await snowflake.command(BIN, 'check')).toMatch(/^ok +round trip/m)
})

test("uploads alone give DuckDB's tables, with what the lake held before", async () => {
  await uploadPlay('early', 40)
  const plays = await settledPlays()
  expect(plays.length).toBeGreaterThan(1000)
  expect(titlesOf(plays)).toContain('early')
})

test('a late song re-matches earlier plays', async () => {
  await data.upload('song_data/late.json', [song({ song_id: 'LATE', title: 'early' })])
  expect(await settledPlays()).toContainEqual(
    expect.objectContaining({ SONG_TITLE: 'early', SONG_ID: 'LATE' }),
  )
})

test('a correction replaces its rows', async () => {
  await data.upload('log_data/early.json', [play({ ts: NOV_1 + 41 * DAY, song: 'corrected' })])
  const titles = titlesOf(await settledPlays())
  expect(titles).toContain('corrected')
  expect(titles).not.toContain('early')
})

test('a prune drops the rows of a deleted file', async () => {
  await data.remove('log_data/early.json')
  expect(await stack.run({ prune: true })).toMatchObject({ warehouse: { mode: 'incremental' } })
  expect(titlesOf(await settledPlays())).not.toContain('corrected')
})

test('a run with nothing new does not sign in, and one with reload does', async () => {
  const before = await loaderSignIns()
  expect(await stack.run({})).toMatchObject({ warehouse: { mode: 'unchanged' } })
  expect(await loaderSignIns()).toBe(before)

  expect(await stack.run({ reload: true })).toMatchObject({ warehouse: { mode: 'full' }, warnings: [] })
  expect(await loaderSignIns()).toBe(before + 1)
})

test('with Snowflake down the lake advances and the run says what to do, and the next catches up', async () => {
  snowflake.line.cut()
  onTestFinished(snowflake.line.mend)
  await uploadPlay('outage', 42)
  const { executionArn } = await eventually(async () => {
    const failed = await stack.executions('FAILED')
    expect(failed).toHaveLength(1)
    return failed[0]
  })
  // Only the cause, since the emulator loses the names of errors.
  const { cause } = await stack.outcomeOf(executionArn)
  expect(cause).toMatch(/Snowflake failed at sign-in to test-account: .*The next run catches up/)
  expect((await readHead(stack.lake)).lease).toBeNull()
  expect((await data.verify(stack.lake)).songplays.map((row) => row.song_title)).toContain('outage')
  expect(titlesOf((await snowflake.tables()).SONGPLAYS_FACT)).not.toContain('outage')

  snowflake.line.mend()
  expect(await stack.run({})).toMatchObject({ files: { read: 0 }, warehouse: { mode: 'incremental' } })
  expect(titlesOf(await settledPlays())).toContain('outage')
})

test("no function's call was denied, and Snowflake read only what the stage's role may", () => {
  const { calls } = emulator.gate
  expect(calls.map(({ operation }) => operation)).toContain('secretsmanager.GetSecretValue')
  expect(calls.filter(({ status }) => status === 403)).toEqual([])
  expect(new Set(snowflake.keys.map((key) => key.split('/')[0]))).toEqual(new Set(['data']))
})

test('cfn-lint finds nothing in the template', async () => {
  const flags = ['--ignore-checks', 'W3005', '--template', inFolder('cdk.out/Sparkify.template.json')]
  expect(await succeed(join(PYTHON_TOOLS, 'cfn-lint'), flags)).toBe('')
})
