import { join } from 'node:path'
import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation'
import {
  DeleteFunctionConcurrencyCommand,
  LambdaClient,
  PutFunctionConcurrencyCommand,
  UpdateEventSourceMappingCommand,
} from '@aws-sdk/client-lambda'
import { ListBucketsCommand } from '@aws-sdk/client-s3'
import { SNSClient, SubscribeCommand } from '@aws-sdk/client-sns'
import { SendMessageCommand } from '@aws-sdk/client-sqs'
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { ROOT, sparkify, start, succeed } from '../support/cli.ts'
import { DAY, NOV_1, play } from '../support/records.ts'
import { type Emulator, PYTHON_TOOLS, startEmulator } from './emulator.ts'
import { eventually } from './eventually.ts'
import { RawData } from './raw-data.ts'
import { cdk, type DeployedStack, deploy, resourcesOf, s3Client } from './stack.ts'

// One story about a stack with the default settings: each test starts from what the one before it left.

let emulator: Emulator
let stack: DeployedStack
let data: RawData

beforeAll(async () => {
  emulator = await startEmulator()
  await cdk(emulator, 'bootstrap')
  stack = await deploy({ ...emulator, builds: true }, {})
  data = new RawData(emulator.folder, stack.raw)
})

afterAll(() => emulator?.stop())

beforeEach(({ onTestFailed }) => onTestFailed(() => console.error(emulator.log().slice(-8000))))

const options = () => ({ env: { AWS_ENDPOINT_URL: emulator.endpoint, NO_COLOR: '1' } })

test('with no notifications, and 404s until the last resync after the deployment, the tables complete', async () => {
  onTestFinished(await stack.dropNotifications())
  const reading = new RegExp(`^GET /${stack.outputs.RawBucket}/[^?]`)
  const hidden = emulator.gate.refuse(
    reading,
    404,
    'NoSuchKey',
    async () => (await stack.executions()).length < 3,
  )
  onTestFinished(hidden.end)
  await data.uploadSet()

  // The sixteen minutes pass in less than one.
  await emulator.scaleWaits(0.05)
  onTestFinished(() => emulator.scaleWaits(1))
  const script = join(ROOT, 'test/deployment/announce_deployment.py')
  const timer = await succeed(join(PYTHON_TOOLS, 'python'), [script, emulator.endpoint, 'Sparkify'])
  expect(await stack.outcomeOf(timer.trim())).toMatchObject({ status: 'SUCCEEDED' })
  await stack.settle(data.versions)

  expect(hidden.refused).toBeGreaterThanOrEqual(data.versions.size)
  expect((await stack.executions()).map(({ status }) => status)).toEqual(Array(3).fill('SUCCEEDED'))
  expect((await data.verify(stack.lake)).songplays.length).toBeGreaterThan(1000)
})

test("a lone upload's run starts without waiting for its window to close", async ({ annotate }) => {
  const { sequence } = await currentCommit(stack.lake)
  const uploadedAt = Date.now()
  await data.upload('log_data/lone.json', [play({ ts: NOV_1 + 40 * DAY, song: 'lone' })])
  await eventually(async () => {
    expect((await currentCommit(stack.lake)).sequence).toBe(sequence + 1)
    expect((await readHead(stack.lake)).superseded).toEqual([])
  })
  await annotate(`Queryable after ${((Date.now() - uploadedAt) / 1000).toFixed(1)} s`)

  await stack.settle(data.versions)
  const runs = (await stack.executions()).filter(({ name }) => name.startsWith('uploads-'))
  expect(runs).toHaveLength(1)
  const { input } = await stack.outcomeOf(runs[0].executionArn)
  expect(Date.parse(input.uploads.until)).toBeLessThanOrEqual(Number(runs[0].startDate) + 1000)
  await data.verify(stack.lake)
})

test("--stack finds the stack's lake", async () => {
  const { stdout } = await sparkify(['status', '--stack', 'Sparkify', '--json'], options())
  expect(JSON.parse(stdout)).toMatchObject({ rawFiles: data.versions.size })
})

describe('doctor', () => {
  async function failures(...flags) {
    const { code, stdout } = await sparkify(['doctor', '--json', ...flags], options())
    const failed = JSON.parse(stdout).checks.filter(({ status }) => status === 'failed')
    expect(code).toBe(failed.length > 0 ? 1 : 0)
    return Object.fromEntries(failed.map(({ check, detail }) => [check, detail]))
  }

  test('names a stack that does not exist', async () => {
    expect(await failures('--stack', 'Other')).toEqual({ stack: expect.stringContaining('no stack Other') })
  })

  test('finds that nobody hears the alarms, and nothing once somebody does', async () => {
    expect(await failures()).toEqual({ alarms: expect.stringContaining('Nobody hears') })
    const Endpoint = 'arn:aws:sqs:us-east-1:000000000000:pager'
    const subscription = { TopicArn: stack.outputs.AlarmTopicArn, Protocol: 'sqs', Endpoint }
    await new SNSClient({ endpoint: emulator.endpoint }).send(new SubscribeCommand(subscription))
    expect(await failures()).toEqual({})
  })

  test('names each of several faults', async () => {
    const lambda = new LambdaClient({ endpoint: emulator.endpoint })
    const ofType = (type) => resourcesOf(emulator, 'Sparkify', type)
    await stack.outcomeOf(await stack.start({ rebiuld: true }))
    await stack.dropNotifications()
    const [UUID] = await ofType('Lambda::EventSourceMapping')
    await lambda.send(
      new UpdateEventSourceMappingCommand({
        UUID,
        Enabled: false,
        ScalingConfig: { MaximumConcurrency: 500 },
      }),
    )
    const [FunctionName] = await ofType('Lambda::Function')
    await lambda.send(new PutFunctionConcurrencyCommand({ FunctionName, ReservedConcurrentExecutions: 600 }))
    onTestFinished(() => lambda.send(new DeleteFunctionConcurrencyCommand({ FunctionName })))
    const QueueUrl = (await ofType('SQS::Queue')).find((url) => url.includes('LogsDead'))
    await stack.sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: 'undeliverable' }))

    expect(await failures()).toEqual({
      quota: expect.stringContaining('up to 508 invocations at once, and Lambda allows'),
      notifications: expect.stringMatching(
        /does not announce uploads to song_data\/.*log-data\/.* is Disabled/,
      ),
      'dead letters': expect.stringContaining('logs gave up on 1 message'),
      'last execution': expect.stringContaining('unknown key, "rebiuld"'),
    })
  })
})

describe('npm run test:aws', () => {
  async function inAccount() {
    const { Buckets } = await s3Client(emulator).send(new ListBucketsCommand({}))
    const { Stacks } = await new CloudFormationClient({ endpoint: emulator.endpoint }).send(
      new DescribeStacksCommand({}),
    )
    const stacks = Stacks.filter(({ StackStatus }) => StackStatus !== 'DELETE_COMPLETE').map(
      ({ StackName }) => StackName,
    )
    return { buckets: Buckets.map(({ Name }) => Name), stacks, raw: await collect(stack.raw.list('')) }
  }

  async function trial() {
    const before = await inAccount()
    const { code, stdout, stderr } = await start('npm', ['run', 'test:aws'], { cwd: ROOT, ...options() }).done
    expect(await inAccount(), stdout + stderr).toEqual(before)
    return { code, printed: stdout + stderr }
  }

  test('deploys, compares every cell, and leaves the account as it was', async () => {
    const { code, printed } = await trial()
    expect(code, printed).toBe(0)
    expect(printed).toMatch(/Tests +1 passed/)
  })

  test('leaves the account as it was when it fails with files in its bucket', async () => {
    onTestFinished(
      emulator.front.refuse(/^PUT \/sparkifytrial[^/]+\/log_data\/extra/, 403, 'AccessDenied').end,
    )
    expect(await trial()).toEqual({ code: 1, printed: expect.stringMatching(/extra.json is denied/) })
  })
})
