import { afterEach, expect, test } from 'vitest'
import { snowflakeWarehouse } from '../../shared/warehouse/snowflake/loader.ts'
import { dayOfPlays, song } from '../support/records.ts'
import { ADA } from '../support/snowflake/identities.ts'
import { useEmulators } from '../support/snowflake/rig.ts'

const rig = useEmulators()
afterEach(() => rig.snowflake.hold())

const FIRST_INSERT = /^INSERT INTO/
const isHandover = (sql) => sql.startsWith('EXECUTE IMMEDIATE')
const writesIn = ({ sent }) => sent.filter((sql) => !/^(SELECT|SHOW)/.test(sql))

/** Waits for an expectation of the last statements that reached the emulator, one to a line. */
function lastStatements(count) {
  const read = async () => (await rig.snowflake.history()).statements.slice(-count).join('\n')
  return expect.poll(read, { timeout: 60_000 })
}

/** A warehouse that holds one commit, a lake that has moved on, and no time for a transaction. */
async function behind() {
  const scenario = await rig.newScenario({ 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] })
  await scenario.load()
  const before = await scenario.visible()
  await scenario.upload('log_data/1.json', dayOfPlays(1).slice(1))
  const after = await scenario.expected()
  scenario.transactionMs = 0
  return { scenario, before, after }
}

/** Leaves the transaction at its first INSERT, with rows deleted. */
async function handOver(scenario, request = {}) {
  await rig.snowflake.hold(FIRST_INSERT)
  const run = await scenario.claim(request)
  expect((await scenario.loadStep(run)).mode).toBe('unfinished')
  await lastStatements(1).toMatch(FIRST_INSERT)
  scenario.sent = []
  return run
}

/** Runs a command on each landing table just before the block is sent. */
const beforeHandover = (scenario, command) => async (sql, send) => {
  for (const name of isHandover(sql) ? await scenario.landingTables() : [])
    await scenario.sql(`${command} $.ANALYTICS_LANDING.${name}`)
  return send()
}

/** Lets the transaction go on, and calls the step as the flow does. */
async function finish(scenario, run) {
  await rig.snowflake.hold()
  for (;;) {
    const loaded = await scenario.loadStep(run)
    if (loaded.mode !== 'unfinished') return loaded
  }
}

test('a transaction that outlasts a call is cancelled, runs on in Snowflake, and ends in a later call', async () => {
  const { scenario, before, after } = await behind()
  scenario.transactionMs = 2000
  const run = await handOver(scenario)
  expect((await scenario.loadStep(run)).mode).toBe('unfinished')
  expect(writesIn(scenario)).toEqual([])
  expect(await scenario.visible()).toEqual(before)

  await rig.snowflake.hold(/COMMIT/)
  await lastStatements(1).toBe('COMMIT')
  expect(await scenario.visible()).toEqual(before)

  const loaded = await finish(scenario, run)
  expect(loaded.mode).toBe('incremental')
  expect(loaded.rows).toBeGreaterThan(0)
  expect(writesIn(scenario).filter((sql) => !sql.startsWith('DROP'))).toEqual([])
  expect(await scenario.visible()).toEqual(after)
  expect(await scenario.landingTables()).toEqual([])
})

test('a reload with an oddly named own field is handed over once, and the next run loads as ever', async () => {
  const { scenario } = await behind()
  const loaded = await scenario.load({ reload: true, eventFields: [String.raw`order=it's\a$$?;:timestamp`] })
  expect(loaded.mode).toBe('full')
  expect(scenario.sent.filter(isHandover)).toHaveLength(1)

  scenario.transactionMs = Number.POSITIVE_INFINITY
  await scenario.upload('log_data/2.json', dayOfPlays(2))
  expect((await scenario.load({ dropFields: ['order'] })).mode).toBe('full')
  await scenario.verifySnowflake()
})

test('a transaction is handed over three minutes before the cutoff', async () => {
  const scenario = await rig.newScenario({ 'song_data/s.json': [song()] })
  const openWarehouse = async (tag) =>
    snowflakeWarehouse(scenario.settings, { tag, person: ADA, cutoff: Date.now() + 180_000 })
  const handovers = async () => (await rig.snowflake.history()).statements.filter(isHandover).length
  const earlier = await handovers()
  expect((await scenario.run({}, { openWarehouse })).warehouse.mode).toBe('full')
  expect(await handovers()).toBe(earlier + 1)
  await scenario.verifySnowflake()
})

test('a failure inside it rolls back and fails the run with its cause, and the next run catches up', async () => {
  const { scenario, before } = await behind()
  const loseLandingTables = beforeHandover(scenario, 'DROP TABLE')
  await expect(scenario.load({}, loseLandingTables)).rejects.toThrow(
    /handed over to it: .*SPARKIFY_LANDED.* not exist/,
  )
  expect(await scenario.visible()).toEqual(before)

  await scenario.load()
  await scenario.verifySnowflake()
})

test('it commits nothing if the row counts would be wrong', async () => {
  const { scenario, before } = await behind()
  const emptyLandingTables = beforeHandover(scenario, 'DELETE FROM')
  await expect(scenario.load({}, emptyLandingTables)).rejects.toThrow(/would not have the lake's row counts/)
  expect(await scenario.visible()).toEqual(before)
})

test('a newer run touches nothing while it runs, and then goes on from its commit', async () => {
  const { scenario, before } = await behind()
  await handOver(scenario)
  const next = await scenario.claim()
  expect((await scenario.loadStep(next, undefined, undefined, { purge: true })).mode).toBe('unfinished')
  expect(writesIn(scenario)).toEqual([])
  expect(await scenario.visible()).toEqual(before)

  await scenario.upload('log_data/2.json', dayOfPlays(2))
  await scenario.expected()
  scenario.transactionMs = Number.POSITIVE_INFINITY
  expect((await finish(scenario, await scenario.claim())).mode).toBe('incremental')
  await scenario.verifySnowflake()
})

test('a loader that stalled before tidying leaves the landing tables to a reload that was handed over', async () => {
  const { scenario } = await behind()
  scenario.transactionMs = Number.POSITIVE_INFINITY
  let reload = null
  const reloadAfterCommit = async (sql, send) => {
    const rows = await send()
    scenario.transactionMs = 0
    if (sql === 'COMMIT') reload ??= await handOver(scenario, { reload: true })
    return rows
  }
  expect((await scenario.loadStep(await scenario.claim(), reloadAfterCommit)).mode).toBe('unfinished')
  expect(writesIn(scenario)).toEqual([])
  expect((await finish(scenario, reload)).mode).toBe('full')
  await scenario.verifySnowflake()
})

test('one that never reached Snowflake is called off by the next run, and changes nothing if it arrives late', async () => {
  const { scenario, after } = await behind()
  let block = ''
  const loseBlock = (sql, send) => {
    if (!isHandover(sql)) return send()
    block = sql
    throw new Error('lost')
  }
  await expect(scenario.load({}, loseBlock)).rejects.toThrow('lost')
  scenario.transactionMs = Number.POSITIVE_INFINITY
  await scenario.load({}, (sql, send) => (sql.startsWith('DROP') ? [] : send()))

  await scenario.analyst.submit(block)
  await lastStatements(3).toMatch(/^UPDATE .*\nSELECT COUNT.*\nROLLBACK$/)
  expect(await scenario.visible()).toEqual(after)
})
