import { join } from 'node:path'
import { CreateBucketCommand, GetBucketNotificationConfigurationCommand } from '@aws-sdk/client-s3'
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { S3Store } from '../../shared/storage/s3.ts'
import { BIN, ROOT, run, start, succeed } from '../support/cli.ts'
import { rulesFile } from '../support/commands.ts'
import { readTables } from '../support/read-tables.ts'
import { DAY, jsonLines, NOV_1, play, song } from '../support/records.ts'
import { type Emulator, PYTHON_TOOLS, startEmulator } from './emulator.ts'
import { eventually } from './eventually.ts'
import { RawData } from './raw-data.ts'
import { cdk, type DeployedStack, deploy, s3Client } from './stack.ts'

// One story, told in order: each test starts from the lake that the one before it left.

const COMMITTING = /^PUT \/[^/]+\/commits\//

let emulator: Emulator
let stack: DeployedStack
let data: RawData

beforeAll(async () => {
  emulator = await startEmulator()
  await cdk(emulator, 'bootstrap')
  stack = await deploy(emulator, { batchingWindowSeconds: 2 })
  data = new RawData(emulator.folder, stack.raw)
})

afterAll(() => emulator?.stop())

beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(emulator.log().slice(-8000))))

async function settled() {
  await stack.settle(data.versions)
  return data.verify(stack.lake)
}

/** Uploads a log with one play, on a day after the set's. */
function uploadPlay(name, day) {
  return data.upload(`log_data/${name}.json`, [play({ ts: NOV_1 + day * DAY, song: name })])
}

/** Uploads a file, and stops its run just before the commit. */
async function runUpToCommit(name, day) {
  const held = emulator.gate.hold(COMMITTING)
  onTestFinished(held.open)
  await uploadPlay(name, day)
  await eventually(() => expect(held.isReached).toBe(true))
  return { resume: held.open, executionArn: (await readHead(stack.lake)).lease.owner.arn }
}

const titlesIn = (tables) => tables.songplays.map((row) => row.song_title)

describe('uploads alone', () => {
  test('turn into the tables', async () => {
    await data.uploadSet()
    const tables = await settled()
    expect(tables.songplays.length).toBeGreaterThan(1000)
    for (const { name } of await stack.executions()) expect(name).toMatch(/^(uploads|after)-/)
  })

  test('re-match earlier plays to a late song', async () => {
    const { songplays } = await data.verify(stack.lake)
    const { song_title, artist_name, duration } = songplays.find(
      (row) => !row.song_id && /^[\w ]+$/.test(row.song_title + row.artist_name),
    )
    await data.upload('song_data/late.json', [
      song({ song_id: 'LATE', title: song_title, artist_name, duration }),
    ])
    expect((await settled()).songplays).toContainEqual(
      expect.objectContaining({ song_id: 'LATE', match_type: 'exact' }),
    )
  })

  test('replace the rows of an overwritten log', async () => {
    const before = (await data.verify(stack.lake)).songplays.length
    const key = [...data.versions.keys()].sort().find((each) => each.startsWith('log_data/'))
    await data.upload(key, (await data.records(key)).slice(0, 3))
    expect((await settled()).songplays.length).toBeLessThan(before)
  })

  test('load what is sound in a broken file, and keep the rest under rejects/', async () => {
    const sound = [play({ ts: NOV_1 + 40 * DAY, song: 'sound' })]
    await data.upload('log_data/broken.json', sound, `{"ts": 15, "firstName": "Zebedee\n${jsonLines(sound)}`)
    expect(titlesIn(await settled())).toContain('sound')
    const [rejects] = await collect(stack.lake.list('rejects/'))
    expect(Buffer.from((await stack.lake.get(rejects.key)).bytes).toString()).toContain('Zebedee')
  })

  test('load a key with spaces and a plus sign', async () => {
    await uploadPlay('day 41 + more', 41)
    expect(titlesIn(await settled())).toContain('day 41 + more')
  })

  test('hand a file that arrives during a run to a successor', async () => {
    const { resume, executionArn } = await runUpToCommit('first', 42)
    const known = new Set((await stack.executions()).map(({ name }) => name))
    await uploadPlay('meanwhile', 43)
    await eventually(async () => {
      const ended = await stack.executions('SUCCEEDED')
      expect(ended.filter(({ name }) => !known.has(name))).toHaveLength(1)
    })
    resume()

    expect((await stack.outcomeOf(executionArn)).output).toMatchObject({ moreWork: true })
    expect(titlesIn(await settled())).toEqual(expect.arrayContaining(['first', 'meanwhile']))
  })

  test('take the lake over from an aborted execution', async () => {
    const { resume, executionArn } = await runUpToCommit('aborted', 44)
    await stack.stop(executionArn)
    await uploadPlay('next', 45)
    await eventually(async () => expect((await readHead(stack.lake)).lease.owner.arn).not.toBe(executionArn))
    resume()

    expect(titlesIn(await settled())).toEqual(expect.arrayContaining(['aborted', 'next']))
  })
})

describe('a manual run', () => {
  test.for([{}, { Comment: 'Insert your JSON here' }])(
    'with %j finds nothing new, and commits nothing',
    async (input) => {
      const { sequence } = await currentCommit(stack.lake)
      expect(await stack.run(input)).toMatchObject({
        commit: sequence,
        files: { read: 0, unchanged: data.versions.size },
      })
    },
  )

  test('with rebuild reads every file again', async () => {
    expect(await stack.run({ rebuild: true })).toMatchObject({ files: { read: data.versions.size } })
    await settled()
  })

  test('with from and to restores the published files of those days', async () => {
    const [lost] = await collect(stack.lake.list('tables/songplays/year=2018/month=11/2018-11-05'))
    await stack.lake.delete([lost.key])
    await stack.run({ from: '2018-11-01', to: '2018-11-07' })
    expect(await stack.lake.stat(lost.key)).toMatchObject({ version: lost.version })
    await settled()
  })

  test('with reload says that there is no warehouse', async () => {
    expect(await stack.run({ reload: true })).toMatchObject({
      warnings: [expect.stringContaining('no warehouse')],
    })
  })

  test('drops the rows of a deleted file only with prune', async () => {
    await data.remove('log_data/first.json')
    const { tables } = await stack.run({})
    expect(await stack.run({ prune: true })).toMatchObject({
      files: { pruned: 1 },
      tables: { songplays: tables.songplays - 1 },
    })
    await settled()
  })

  test('with any other key fails, and lists the right ones', async () => {
    expect(await stack.outcomeOf(await stack.start({ rebiuld: true }))).toMatchObject({
      status: 'FAILED',
      cause: expect.stringMatching(
        /^The input has an unknown key, "rebiuld".*"rebuild".*"prune".*"reload".*"from"/,
      ),
    })
  })

  test('waits for its turn', async () => {
    const { resume } = await runUpToCommit('ahead', 46)
    const asked = () =>
      emulator.gate.calls.filter(({ operation }) => operation?.endsWith('DescribeExecution')).length
    const before = asked()
    const manual = stack.run({})
    await eventually(() => expect(asked()).toBeGreaterThan(before))
    resume()

    expect(await manual).toMatchObject({ files: { read: 0, unchanged: data.versions.size } })
    await settled()
  })
})

describe('sparkify run on the same buckets', () => {
  const options = () => ({ env: { AWS_ENDPOINT_URL: emulator.endpoint } })

  test('waits for an execution that holds the lake', async () => {
    const { resume, executionArn } = await runUpToCommit('shared', 47)
    const args = ['run', stack.raw.location, '--out', stack.lake.location, '--warehouse', 'none']
    const { child, output, done } = start(process.execPath, [BIN, ...args], options())
    onTestFinished(() => child.kill())
    await eventually(() => expect(output.stderr).toContain(`Waiting for execution ${executionArn}`))
    resume()

    expect(await done).toMatchObject({ code: 0 })
    expect(await stack.outcomeOf(executionArn)).toMatchObject({ status: 'SUCCEEDED' })
    await settled()
  })

  test('takes over from an aborted one', async () => {
    const { resume, executionArn } = await runUpToCommit('rescued', 48)
    await stack.stop(executionArn)
    const summary = await run(stack.raw.location, stack.lake.location, ['--warehouse', 'none'], options())
    resume()

    expect(summary.files.read).toBe(1)
    expect(titlesIn(await settled())).toContain('rescued')
  })
})

test('a second stack in the account resyncs an existing bucket, and leaves its notifications alone', async () => {
  const s3 = s3Client(emulator)
  await s3.send(new CreateBucketCommand({ Bucket: 'archive' }))
  const archive = new RawData(emulator.folder, new S3Store(s3, 'archive', 'exports'))
  await archive.uploadSet()
  const settings = {
    rawBucket: 'archive',
    rawPrefix: 'exports',
    rawNotifications: false,
    songsLayout: 'year',
  }
  const second = await deploy(emulator, { stackName: 'Archive', ...settings })

  await second.run({})
  await archive.verify(second.lake)
  for await (const { key } of second.lake.list('tables/songs/')) expect(key).not.toContain('artist_id=')
  const notifications = await s3.send(new GetBucketNotificationConfigurationCommand({ Bucket: 'archive' }))
  expect(notifications.QueueConfigurations).toBeUndefined()
})

test('rules that a deployment brings mend a renamed key and exclude a user, for earlier files too', async () => {
  const settings = { stackName: 'Ruled', batchingWindowSeconds: 2 }
  const renamed = ['listener', 'bot'].map((userId) => play({ userId, song: undefined, track: 'Low Tide' }))
  let ruled = await deploy(emulator, settings)
  await ruled.settle(
    new Map([['log_data/a.json', await ruled.raw.put('log_data/a.json', Buffer.from(jsonLines(renamed)))]]),
  )
  expect(titlesIn(await readTables(ruled.lake))).toEqual([null, null])

  const rules = rulesFile({ events: { keys: { song: ['song', 'track'] }, exclude: [{ user_id: 'B*' }] } })
  ruled = await deploy(emulator, { ...settings, rules })
  expect(await ruled.run({})).toMatchObject({ excluded: 1 })
  expect((await readTables(ruled.lake)).songplays).toMatchObject([
    { user_id: 'listener', song_title: 'Low Tide' },
  ])
})

test("no function's call so far was denied", () => {
  const { calls } = emulator.gate
  // Step Functions denies with a 400, which a claim would take for an execution that lives.
  const isDenied = ({ status, operation }) => status === 403 || (status === 400 && /Describe/.test(operation))
  expect(calls.length).toBeGreaterThan(1000)
  expect(calls.filter(isDenied)).toEqual([])
})

test('a function that loses its policy is denied, and the run says so and releases the lake', async () => {
  const script = join(ROOT, 'test/deployment/strip_role.py')
  await succeed(join(PYTHON_TOOLS, 'python'), [
    script,
    emulator.endpoint,
    'Lists the raw files that are new or changed',
  ])
  expect(await stack.outcomeOf(await stack.start({}))).toMatchObject({
    status: 'FAILED',
    cause: expect.stringMatching(/^Access to .* is denied.*start a new execution/),
  })
  expect((await readHead(stack.lake)).lease).toBeNull()
})

test('cfn-lint finds nothing in the deployed templates', async () => {
  const templates = ['Sparkify', 'Archive'].map((name) =>
    join(emulator.folder, `cdk.out/${name}.template.json`),
  )
  // W3005 is a DependsOn that a reference already implies. The CDK writes these itself, and they do no harm.
  const flags = ['--ignore-checks', 'W3005', '--template', ...templates]
  expect(await succeed(join(PYTHON_TOOLS, 'cfn-lint'), flags)).toBe('')
})

test("the stores' contract holds on the emulator's S3", async () => {
  const args = ['run', '--project', 'main', 'test/storage/contract', '--testNamePattern', 'S3Store']
  const env = { SPARKIFY_TEST_S3_ENDPOINT: emulator.endpoint, NO_COLOR: '1' }
  expect(await succeed(join(ROOT, 'node_modules/.bin/vitest'), args, { cwd: ROOT, env })).toMatch(
    /Tests +\d+ passed/,
  )
})
