import { expect, test } from 'vitest'
import { AuditError } from '../../shared/errors.ts'
import { readHead } from '../../shared/lake/head.ts'
import { stepsIn } from '../../shared/run/flow.ts'
import { inProcess } from '../../shared/run/perform.ts'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { expectedTables, requestFor } from '../support/model.ts'
import { readTables, withoutIds } from '../support/read-tables.ts'
import { DAY, dayOfPlays, jsonLines, NOV_1, play, song } from '../support/records.ts'
import { built, Scenario } from '../support/scenario.ts'
import { Cloud } from './cloud.ts'

// What the command does, the stack must do too.

const DEVICE = { folder: 'log_data', column: 'device', key: 'device', type: 'text' }
const FILES = {
  'log_data/1.json': dayOfPlays(1).map((record) => ({ ...record, device: 'tv' })),
  'song_data/s.json': [song()],
}
const plain = synthesize(projectStack())
const withDevice = synthesize(projectStack(requestFor([DEVICE])))

async function deployed(stack = plain) {
  const cloud = new Cloud(stack)
  for (const [key, records] of Object.entries(FILES)) await cloud.put(key, records)
  return cloud
}

test.for([null, 'resync', 'buildSlices', 'commit', 'writeTables', 'cleanUp'])(
  'both hosts take the same steps and end alike, with a failure in %s',
  async (failing) => {
    const visit = (steps, name) => {
      steps.push(name)
      if (name === failing) throw new AuditError('Planted.')
    }
    const inFlow = stepsIn().map((stage) => stage.step ?? stage.fanOut)
    const cloud = await deployed()
    const onAws = []
    cloud.beforeTask = (name) => inFlow.includes(name) && visit(onAws, name)
    const { error, output } = await cloud.execute({})

    const scenario = new Scenario({ warehouse: false })
    for (const [key, records] of Object.entries(FILES)) await scenario.upload(key, records)
    const onLaptop = []
    const { perform, fanOut } = inProcess(scenario.pipeline)
    const host = {
      async perform(stage, run) {
        // A stack with no warehouse has no such task.
        if (stage.step !== 'load') visit(onLaptop, stage.step)
        return perform(stage, run)
      },
      async fanOut(stage, run, batches) {
        if (batches > 0) visit(onLaptop, stage.fanOut)
        return fanOut(stage, run, batches)
      },
    }
    const outcome = await scenario.run({}, host).catch((thrown) => thrown)

    expect(onLaptop).toEqual(onAws)
    expect((await readHead(scenario.lake)).lease).toBe((await readHead(cloud.lake)).lease)
    if (failing) expect(outcome.name).toBe(error)
    else expect(output).toEqual({ ...outcome, moreWork: false })
  },
)

test('on the command line too, a failed load is followed by the clean-up, and then fails the run', async () => {
  const scenario = await built(FILES, { warehouse: false })
  scenario.now += 2 * DAY
  const steps = []
  const pipeline = { ...scenario.pipeline, openWarehouse: () => Promise.reject(new Error('It is down.')) }
  const perform = (stage, run) => steps.push(stage.step) && inProcess(pipeline).perform(stage, run)
  await expect(scenario.run({}, { perform })).rejects.toThrow('It is down.')
  expect(steps.slice(steps.indexOf('load'))).toContain('cleanUp')
})

test('on the command line too, a chain ends when a run leaves the work that it was started for', async () => {
  const scenario = await built(FILES, { warehouse: false })
  await scenario.normalize('log_data/1.json')
  const [receipt] = scenario.lake.changed('inbox/').slice(-1)
  const { bytes } = await scenario.lake.get(receipt)
  scenario.lake.hooks.after = ({ method }) =>
    method === 'delete' && scenario.lake.unwatched.put(receipt, bytes)
  await expect(scenario.run()).rejects.toThrow(`started for ${receipt} and left it waiting`)
})

test('the stack adds a field at the next upload, refuses a changed type, and drops it on request', async () => {
  const cloud = await deployed()
  const expectFields = async (fields) =>
    expect(withoutIds(await readTables(cloud.lake))).toEqual(await expectedTables(cloud.files, fields))
  await cloud.execute({})

  cloud.stack = withDevice
  await cloud.upload('log_data/2.json', [play({ ts: NOV_1 + 5, device: 'car' })])
  await cloud.runNext()
  await expectFields([DEVICE])
  expect((await cloud.execute({ dropFields: ['device'] })).cause).toMatch(/still lists device/)

  cloud.stack = synthesize(projectStack({ eventFields: 'device:integer' }))
  expect(await cloud.execute({})).toMatchObject({
    error: 'UsageError',
    cause: expect.stringContaining('already'),
  })

  cloud.stack = plain
  await cloud.execute({})
  await expectFields([DEVICE])
  await cloud.execute({ dropFields: ['device'] })
  await expectFields([])
})

test("findings are in the execution's output and in a metric, and their messages are not logged", async () => {
  const cloud = await deployed()
  await cloud.put(
    'log_data/odd.json',
    Array.from({ length: 50 }, (_, i) => play({ ts: NOV_1 + 1 + i, song: null, SECRET: 1 })),
  )
  const { output } = await cloud.execute({})
  expect(output).toMatchObject({
    findings: [{ kind: 'empty-column', file: 'log_data/odd.json' }],
    findingCount: 1,
  })
  expect(cloud.metric('FindingsRaised')).toEqual([1])
  expect(cloud.output).not.toContain('SECRET')
})

test('the stack fails on a wrong prefix, warns of missing logs, and guards a prune', async () => {
  const cloud = new Cloud(plain)
  await cloud.raw.put('logs/1.json', Buffer.from(jsonLines(dayOfPlays(1))))
  expect((await cloud.execute({})).cause).toMatch(/Found no raw files.*logPrefixes/s)
  await cloud.put('song_data/s.json', [song()])
  expect((await cloud.execute({})).output.warnings).toEqual([
    expect.stringMatching(/Found no logs.*logPrefixes/s),
  ])

  await cloud.put('log_data/1.json', dayOfPlays(1))
  await cloud.execute({})
  await cloud.raw.delete(['log_data/1.json'])
  expect((await cloud.execute({ prune: true })).cause).toMatch(/Refusing to prune all logs.*"force": true/)
  expect((await cloud.execute({ prune: true, force: true })).output.tables.songplays).toBe(0)
})
