import { CfnParameter, Duration, Stack } from 'aws-cdk-lib'
import { Bucket } from 'aws-cdk-lib/aws-s3'
import { expect, test } from 'vitest'
import { SparkifyPipeline } from '../../infra/index.ts'
import { readContext } from '../../infra/settings/context.ts'
import { grantsIn, newApp, projectStack, synthesize } from './synthesize.ts'

test.for([
  [
    { batchingWindow: Duration.millis(1500) },
    'batchingWindow in seconds must be a whole number from 1 to 21600, not 1.5',
  ],
  [{ batchingWindow: 60 }, 'batchingWindow must be a Duration'],
  [{ resyncInterval: Duration.minutes(1) }, 'resyncInterval in minutes must be a whole number from 5'],
  [{ retention: Duration.hours(12) }, 'retention in days must be a whole number from 1'],
  [{ expectDataEvery: Duration.seconds(30) }, 'expectDataEvery in minutes must be a whole number from 1'],
  [{ normalizerConcurrency: 1 }, 'normalizerConcurrency must be a whole number from 2 to 1000'],
  [{ buildConcurrency: 41 }, 'buildConcurrency must be a whole number from 1 to 40'],
  [{ memorySize: 128 }, 'memorySize must be a whole number from 512'],
  [{ songsLayout: 'album' }, 'songsLayout must be artist or year'],
  [{ alarmEmail: 'a@example.com,b@example.com' }, 'alarmEmail must be one e-mail address'],
  [{ rawPrefix: 's3://bucket/raw' }, 'rawPrefix must be a folder in the bucket'],
  [{ rawPrefix: 'raw-*' }, 'rawPrefix cannot hold *'],
  [{ songPrefixes: [] }, 'songPrefixes must list at least one folder'],
  [{ songPrefixes: ['data'], logPrefixes: ['data/logs'] }, 'data/ and data/logs/ overlap'],
  [{ logPrefixes: ['_logs'] }, '"_logs" cannot be a raw prefix'],
  [{ rawNotifications: 'false' }, 'rawNotifications must be true or false'],
  [{ rawNotifications: false, batchingWindow: Duration.minutes(5) }, 'batchingWindow has no effect'],
  [{ rawNotifications: false, normalizerConcurrency: 5 }, 'normalizerConcurrency has no effect'],
  [{ memory: 1024 }, 'memory is not a setting'],
  [{ eventFields: ['level:text'] }, '"level" is taken in songplays'],
  [{ songFields: ['a";drop:text'] }, 'is not a plain identifier'],
  [{ eventFields: 'device:text' }, 'eventFields must be a list'],
  [{ retentionMs: 1 }, 'retentionMs is not a setting'],
])('the construct refuses a bad setting: %$', ([props, problem]) => {
  expect(() => new SparkifyPipeline(new Stack(newApp()), 'Pipeline', props)).toThrow(problem)
})

test.for([
  [{ 'sparkify:alarmMail': 'a@example.com' }, 'sparkify:alarmMail is not a setting. Choose from'],
  [{ alarmEmail: 'a@example.com' }, 'must be written sparkify:alarmEmail'],
  [{ 'sparkify:memorySize': '3GB' }, 'must be a whole number'],
  [{ 'sparkify:rawNotifications': 'no' }, 'must be true or false'],
  [{ 'sparkify:expectDataEvery': 24 }, 'must be a number and m, h or d, like 24h'],
  [{ 'sparkify:rawBucket': '' }, 'must be some text'],
])('the app refuses the context %j', ([context, problem]) => {
  expect(() => readContext(context)).toThrow(problem)
})

test.for([
  [{ rawBucket: 's3://mine/raw' }, "must be a bucket's name alone"],
  [{ rawBucketKeyArn: 'arn:aws:kms:us-east-1:123456789012:key/k' }, 'needs sparkify:rawBucket'],
])('the app refuses the raw bucket of %j', ([settings, problem]) => {
  expect(() => projectStack(settings)).toThrow(problem)
})

test('each setting reaches the stack, given as the text of a command line', () => {
  const key = 'arn:aws:kms:us-east-1:123456789012:key/k'
  const { definition, all, functions } = synthesize(
    projectStack({
      ...{ rawBucket: 'mine', rawBucketKeyArn: key, rawPrefix: 'app data/v=1', songsLayout: 'year' },
      ...{ songPrefixes: 'songs, tracks/', logPrefixes: 'events', alarmEmail: 'ops@example.com' },
      ...{ batchingWindowSeconds: '600', resyncIntervalMinutes: '60', retentionDays: '2' },
      ...{ eventFields: 'device:text, v=app.version:number', songFields: ['bpm:number'] },
      ...{ normalizerConcurrency: '50', buildConcurrency: '30', memorySize: '8192' },
    }),
  )
  const normalizer = functions.find(({ handler }) => handler === 'normalize-uploads')
  expect(JSON.parse(normalizer.Environment.Variables.SPARKIFY_DEPLOYMENT)).toMatchObject({
    ...{
      rawBucket: 'mine',
      rawPrefix: 'app data/v=1/',
      folders: { songs: ['songs/', 'tracks/'], logs: ['events/'] },
    },
    ...{ batchingWindowMs: 600_000, workers: 30 },
  })
  expect(definition.States['Claim the lake'].Parameters.settings).toEqual({
    songsLayout: 'year',
    retentionDays: 2,
    eventFields: ['device:text', 'v=app.version:number'],
    songFields: ['bpm:number'],
  })
  expect(normalizer.MemorySize).toBe(8192)
  expect(grantsIn(normalizer.statements)).toEqual(
    expect.arrayContaining([
      { action: 'kms:Decrypt', resource: key },
      { action: 's3:GetObject', resource: 'arn:aws:s3:::mine/app data/v=1/*' },
    ]),
  )
  const [{ Managed, NotificationConfiguration }] = all('Custom::S3BucketNotifications')
  expect(Managed).toBe(false)
  expect(NotificationConfiguration.QueueConfigurations[0].Filter.Key.FilterRules[0].Value).toBe(
    'app+data/v%3D1/songs/',
  )
  expect(all('Lambda::EventSourceMapping')[0].ScalingConfig.MaximumConcurrency).toBe(50)
  expect(all('Scheduler::Schedule')[0].ScheduleExpression).toBe('rate(1 hour)')
  expect(all('SNS::Subscription')).toMatchObject([{ Protocol: 'email', Endpoint: 'ops@example.com' }])
  expect(all('CloudWatch::Alarm').find(({ id }) => id.includes('WorkWaiting')).Threshold).toBe(4200)
})

test('a bucket without notifications is only read, and gets no queues', () => {
  const { all } = synthesize(projectStack({ rawBucket: 'theirs', rawNotifications: false }))
  expect([...all('Custom::S3BucketNotifications'), ...all('SQS::Queue')]).toEqual([])
  const grants = all('IAM::Policy').flatMap(({ PolicyDocument }) => grantsIn(PolicyDocument.Statement))
  const actions = grants.filter(({ resource }) => resource.includes('theirs')).map(({ action }) => action)
  expect(new Set(actions)).toEqual(new Set(['s3:GetObject', 's3:ListBucket']))
})

test("another app can pass a bucket from one of its stacks, and a parameter for the alarms' address", () => {
  const app = newApp()
  const rawBucket = new Bucket(new Stack(app, 'Data'), 'Raw')
  const stack = new Stack(app, 'Analytics')
  new SparkifyPipeline(stack, 'Pipeline', {
    rawBucket,
    alarmEmail: new CfnParameter(stack, 'Email').valueAsString,
  })
  const { Resources } = app.synth().getStackByName('Analytics').template
  expect(Object.values(Resources).map(({ Type }) => Type)).toContain('Custom::S3BucketNotifications')
})

test('pipelines in one account share no name, even in one stack', () => {
  const stack = new Stack(newApp(), 'Both')
  for (const id of ['A', 'B']) new SparkifyPipeline(stack, id)
  const names = [stack, projectStack(), projectStack({ stackName: 'Staging' })]
    .flatMap((each) => Object.values(synthesize(each).template.Resources))
    .flatMap(({ Type, Properties = {} }) =>
      Object.entries(Properties)
        .filter(
          ([key, value]) => /Name$/.test(key) && !/^(Policy|Metric)/.test(key) && typeof value === 'string',
        )
        .map(([, name]) => `${Type} ${name}`),
    )
  expect(names.length).toBeGreaterThan(30)
  expect(new Set(names).size).toBe(names.length)
})
