import {
  CloudFormationClient,
  DescribeStacksCommand,
  ListStackResourcesCommand,
} from '@aws-sdk/client-cloudformation'
import {
  GetAccountSettingsCommand,
  GetEventSourceMappingCommand,
  GetFunctionConfigurationCommand,
  LambdaClient,
} from '@aws-sdk/client-lambda'
import { GetBucketNotificationConfigurationCommand } from '@aws-sdk/client-s3'
import { DescribeExecutionCommand, ListExecutionsCommand, SFNClient } from '@aws-sdk/client-sfn'
import { ListSubscriptionsByTopicCommand, SNSClient } from '@aws-sdk/client-sns'
import { GetQueueAttributesCommand, SQSClient } from '@aws-sdk/client-sqs'
import { GetCallerIdentityCommand, STSClient } from '@aws-sdk/client-sts'
import { mockClient } from 'aws-sdk-client-mock'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createProgram } from '../../cli/program.ts'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { Cloud } from '../lambdas/cloud.ts'
import { awsError, mockS3 } from '../lambdas/mock-s3.ts'
import { inProcess } from '../support/in-process.ts'
import { dayOfPlays, HOUR } from '../support/records.ts'

const STACK = synthesize(projectStack({ rawPrefix: 'my exports' }))

const execution = (name, status, stopDate) => ({
  name,
  status,
  stopDate: new Date(stopDate),
  executionArn: name,
})
const later = () => vi.setSystemTime(Date.now() + HOUR)

/** A healthy account that holds the synthesized stack, with a lake that its handlers built from one upload. */
async function account(stack = STACK, alsoDo = async () => {}) {
  const cloud = new Cloud(stack)
  await cloud.put('log_data/1.json', dayOfPlays(1))
  await cloud.execute({})
  await alsoDo(cloud)
  const { rawBucket, lakeBucket, stateMachineArn } = cloud.deployment
  const [cfn, lambda, sfn, sns, sqs, sts] = [
    CloudFormationClient,
    LambdaClient,
    SFNClient,
    SNSClient,
    SQSClient,
    STSClient,
  ].map((client) => mockClient(client))
  const aws = { cloud, cfn, lambda, sfn, sns, sqs, sts, onStorage: () => {} }
  aws.s3 = mockS3({ [rawBucket]: cloud.raw, [lakeBucket]: cloud.lake }, () => aws.onStorage())
  onTestFinished(() => {
    for (const mock of [cfn, lambda, sfn, sns, sqs, sts, aws.s3]) mock.restore()
  })

  const outputs = { LakeBucket: lakeBucket, StateMachineArn: stateMachineArn, AlarmTopicArn: 'arn:topic' }
  const Outputs = Object.entries(outputs).map(([OutputKey, OutputValue]) => ({ OutputKey, OutputValue }))
  aws.setStack = (changes) =>
    cfn
      .on(DescribeStacksCommand)
      .resolves({ Stacks: [{ StackStatus: 'CREATE_COMPLETE', Outputs, ...changes }] })
  aws.setStack()
  cfn.on(ListStackResourcesCommand).resolves({
    StackResourceSummaries: Object.entries(stack.template.Resources).map(([id, { Type }]) => ({
      LogicalResourceId: id,
      PhysicalResourceId: id,
      ResourceType: Type,
    })),
  })
  sts.on(GetCallerIdentityCommand).resolves({ Arn: 'arn:aws:iam::123456789012:user/ada' })
  lambda.on(GetAccountSettingsCommand).resolves({ AccountLimit: { UnreservedConcurrentExecutions: 10 } })
  lambda
    .on(GetFunctionConfigurationCommand)
    .callsFake(async ({ FunctionName }) => stack.functions.find(({ id }) => id === FunctionName))
  aws.sourceState = 'Enabled'
  lambda.on(GetEventSourceMappingCommand).callsFake(async ({ UUID }) => ({
    ...stack.all('Lambda::EventSourceMapping').find(({ id }) => id === UUID),
    UUID,
    State: aws.sourceState,
  }))
  aws.rules = structuredClone(
    stack.all('Custom::S3BucketNotifications')[0]?.NotificationConfiguration.QueueConfigurations,
  )
  aws.s3
    .on(GetBucketNotificationConfigurationCommand)
    .callsFake(async () => ({ QueueConfigurations: aws.rules }))
  sqs.on(GetQueueAttributesCommand).resolves({ Attributes: { ApproximateNumberOfMessages: '0' } })
  sfn.on(ListExecutionsCommand).resolves({ executions: [execution('first', 'SUCCEEDED', 1)] })
  sns
    .on(ListSubscriptionsByTopicCommand)
    .resolves({ Subscriptions: [{ SubscriptionArn: 'arn:subscription' }] })
  return aws
}

/** The checks that are not ok. The command must fail if and only if there are any. */
async function complaints() {
  const { stdout, error } = await inProcess(['doctor', '--json'])
  const { ok, checks } = JSON.parse(stdout)
  const others = checks.filter(({ status }) => status !== 'ok')
  expect([ok, error?.name]).toEqual(others.length > 0 ? [false, 'PipelineError'] : [true, undefined])
  return others
}

test('a healthy deployment passes every check, a line each', async () => {
  await account()
  later()
  const { stdout, error } = await inProcess(['doctor'])
  expect(error).toBeUndefined()
  expect(stdout.match(/^ok /gm)).toHaveLength(8)
  expect(stdout).toContain('user/ada, in us-east-1')
})

test('a deployment without notifications is healthy while a file waits for its resync', async () => {
  const { cloud } = await account(synthesize(projectStack({ rawNotifications: false })))
  await cloud.put('log_data/2.json', dayOfPlays(2))
  later()
  expect(await complaints()).toEqual([])
})

test.for([
  [
    'stack',
    /UPDATE_ROLLBACK_COMPLETE.*deploy again/,
    (aws) => aws.setStack({ StackStatus: 'UPDATE_ROLLBACK_COMPLETE' }),
  ],
  ['stack', /Wait for the deployment/, (aws) => aws.setStack({ StackStatus: 'UPDATE_IN_PROGRESS' })],
  [
    'quota',
    /up to 10 .* allows 9\. Raise/,
    ({ lambda }) =>
      lambda.on(GetAccountSettingsCommand).resolves({ AccountLimit: { UnreservedConcurrentExecutions: 9 } }),
  ],
  ['notifications', /uploads to my exports\/log-data\/, so/, ({ rules }) => rules.pop()],
  [
    'notifications',
    /uploads to my exports\/song_data\/, so/,
    ({ rules }) => Object.assign(rules[0], { QueueArn: 'another' }),
  ],
  [
    'notifications',
    /uploads to my exports\/song-data\/, so/,
    ({ rules }) => Object.assign(rules[1], { Events: ['s3:ObjectCreated:Put'] }),
  ],
  ['notifications', /is Disabled.*--enabled/, (aws) => Object.assign(aws, { sourceState: 'Disabled' })],
  [
    'dead letters',
    /songs gave up on 3 messages.*#logsdeadletters/,
    ({ sqs }) =>
      sqs.on(GetQueueAttributesCommand).resolves({ Attributes: { ApproximateNumberOfMessages: '3' } }),
  ],
  [
    'last execution',
    /Nothing has run.*start-execution/,
    ({ sfn }) => sfn.on(ListExecutionsCommand).resolves({ executions: [] }),
  ],
  [
    'last execution',
    /^holder failed.*AuditError: Twice\./,
    ({ sfn }) => {
      sfn
        .on(ListExecutionsCommand)
        .resolves({ executions: [execution('upload', 'SUCCEEDED', 1), execution('holder', 'FAILED', 2)] })
      sfn.on(DescribeExecutionCommand).resolves({ error: 'AuditError', cause: 'Twice.' })
    },
  ],
  ['alarms', /Nobody hears.*alarmEmail/, ({ sns }) => sns.on(ListSubscriptionsByTopicCommand).resolves({})],
  [
    'alarms',
    /Follow the link/,
    ({ sns }) =>
      sns
        .on(ListSubscriptionsByTopicCommand)
        .resolves({ Subscriptions: [{ SubscriptionArn: 'PendingConfirmation' }] }),
  ],
])('%s alone fails, and says %s', async ([check, detail, plant]) => {
  plant(await account())
  expect(await complaints()).toEqual([{ check, status: 'failed', detail: expect.stringMatching(detail) }])
})

test.for([
  ['was never announced', 'put', /lack 1 raw file, such as log_data\/2.json\. Start a resync/],
  ['was staged and never committed', 'upload', /Work has waited since 2026-01-01 12:00 UTC\. Start a resync/],
])('a file that %s fails the freshness, once it is late', async ([, method, detail]) => {
  await account(STACK, (cloud) => cloud[method]('log_data/2.json', dayOfPlays(2)))
  expect(await complaints()).toEqual([])
  later()
  expect(await complaints()).toEqual([
    { check: 'freshness', status: 'failed', detail: expect.stringMatching(detail) },
  ])
})

test("explain reads a stack's lake", async () => {
  await account()
  const { stdout } = await inProcess(['explain', '2018-11-01', '--stack', 'Sparkify', '--json'])
  expect(JSON.parse(stdout)).toMatchObject({ events: 3, users: 2, files: [{ file: 'log_data/1.json' }] })
})

test('silence fails the freshness only past expectDataEvery, and the detail says when events last came', async () => {
  await account(synthesize(projectStack({ rawPrefix: 'my exports', expectDataEvery: '90m' })))
  later()
  expect(await complaints()).toEqual([])
  later()
  const detail =
    /last events came at 2026-01-01 12:00 UTC, and the newest is of 2018-11-01 23:59 UTC.*#nodata/
  expect(await complaints()).toEqual([
    { check: 'freshness', status: 'failed', detail: expect.stringMatching(detail) },
  ])
})

test.for([
  [
    'quota',
    ({ lambda }) => lambda.on(GetAccountSettingsCommand).rejects(awsError('AccessDeniedException', 403)),
  ],
  [
    'notifications',
    ({ s3 }) => s3.on(GetBucketNotificationConfigurationCommand).rejects(awsError('AccessDenied', 403)),
  ],
  [
    'last execution',
    ({ sfn }) => sfn.on(ListExecutionsCommand).rejects(awsError('AccessDeniedException', 400)),
  ],
  [
    'alarms',
    ({ sns }) =>
      sns.on(ListSubscriptionsByTopicCommand).rejects(awsError('AuthorizationErrorException', 403)),
  ],
  [
    'freshness',
    (aws) => Object.assign(aws, { onStorage: () => Promise.reject(awsError('AccessDenied', 403)) }),
  ],
])('%s says that it lacked permission, and the others still look', async ([check, deny]) => {
  deny(await account())
  expect(await complaints()).toEqual([
    { check, status: 'denied', detail: expect.stringContaining('permission') },
  ])
})

test.for([
  [
    /renew the credentials/,
    7,
    ({ sts }) => sts.on(GetCallerIdentityCommand).rejects(awsError('ExpiredToken', 403)),
  ],
  [
    /no stack Sparkify.*cdk deploy/,
    6,
    ({ cfn }) => cfn.on(DescribeStacksCommand).rejects('Stack with id Sparkify does not exist'),
  ],
  [/needs the outputs/, 6, (aws) => aws.setStack({ Outputs: [] })],
])('after %s, the other %i checks are skipped', async ([detail, skipped, plant]) => {
  plant(await account())
  const [first, ...rest] = await complaints()
  expect(first).toMatchObject({ status: 'failed', detail: expect.stringMatching(detail) })
  expect(rest.map(({ status }) => status)).toEqual(Array(skipped).fill('skipped'))
})

describe('--stack in place of --out', () => {
  const leaves = (command) => (command.commands.length > 0 ? command.commands.flatMap(leaves) : [command])
  const has = (flag) => (command) => command.options.some(({ long }) => long === flag)

  test('is offered by every command that takes a lake', () => {
    const commands = leaves(createProgram()).filter(has('--out'))
    expect(commands.length).toBeGreaterThan(4)
    expect(commands.filter(has('--stack'))).toEqual(commands)
  })

  test("finds the stack's lake", async () => {
    const { cfn } = await account()
    const { stdout } = await inProcess(['status', '--stack', 'Mine', '--json'])
    expect(JSON.parse(stdout)).toMatchObject({ commit: 1, tables: { songplays: 3 } })
    expect(cfn.commandCalls(DescribeStacksCommand)[0].args[0].input).toEqual({ StackName: 'Mine' })
  })

  test.for([
    [[], /required option '--out <lake>' or '--stack <name>'/],
    [['--out', 'lake', '--stack', 'Mine'], /cannot be used with/],
    [['--stack', 'Mine'], /Mine has no output LakeBucket/],
  ])('refuses %j', async ([flags, message]) => {
    const aws = await account()
    aws.setStack({ Outputs: [] })
    expect((await inProcess(['status', ...flags])).error.message).toMatch(message)
  })
})
