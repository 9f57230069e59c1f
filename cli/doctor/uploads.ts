import { GetBucketNotificationConfigurationCommand, type QueueConfiguration } from '@aws-sdk/client-s3'
import { GetQueueAttributesCommand, SQSClient } from '@aws-sdk/client-sqs'
import { createS3Client } from '../../shared/storage/s3/client.ts'
import { RAW_KINDS } from '../../shared/tables/records.ts'
import { count } from '../output/text.ts'
import { CLIENT_OPTIONS } from '../stack.ts'
import { failed, ok, type Subject, type Verdict } from './subject.ts'

const NORMALIZERS = { songs: 'Songs', logs: 'Logs' }

export async function checkNotifications(subject: Subject): Promise<Verdict> {
  if ((await subject.eventSources()).length === 0)
    return ok('They are turned off, so resyncs find the uploads.')
  const { rawBucket, rawPrefix, folders } = await subject.deployment()
  const { QueueConfigurations: rules = [] } = await createS3Client().send(
    new GetBucketNotificationConfigurationCommand({ Bucket: rawBucket }),
  )

  const silent: string[] = []
  const problems: string[] = []
  for (const kind of RAW_KINDS) {
    for (const { EventSourceArn, State, UUID } of await subject.eventSources(NORMALIZERS[kind])) {
      const own = rules.filter(({ QueueArn }) => QueueArn === EventSourceArn)
      const prefixes = folders[kind].map((folder) => rawPrefix + folder)
      silent.push(...prefixes.filter((prefix) => !own.some((rule) => announcesAll(rule, prefix))))
      if (State === 'Enabled') continue
      problems.push(
        `The trigger of the normalizer for ${kind} is ${State}. Turn it on: aws lambda update-event-source-mapping --uuid ${UUID} --enabled`,
      )
    }
  }
  if (silent.length > 0) {
    problems.unshift(
      `${rawBucket} does not announce uploads to ${silent.join(', ')}, so they wait for a resync. See docs/runbook.md#lost-notifications.`,
    )
  }
  return problems.length > 0
    ? failed(problems.join(' '))
    : ok(`${rawBucket} announces uploads to every raw folder.`)
}

function announcesAll({ Events, Filter }: QueueConfiguration, folder: string): boolean {
  const filters = Filter?.Key?.FilterRules ?? []
  // A filter is encoded as a form's value is.
  const decoded = (value = ''): string => new URLSearchParams(`value=${value}`).get('value') ?? ''
  return (
    Events?.includes('s3:ObjectCreated:*') === true &&
    filters.every(({ Name, Value }) =>
      Name?.toLowerCase() === 'prefix' ? folder.startsWith(decoded(Value)) : !Value,
    )
  )
}

export async function checkDeadLetters(subject: Subject): Promise<Verdict> {
  const sqs = new SQSClient({ ...CLIENT_OPTIONS, useQueueUrlAsEndpoint: false })
  const problems: string[] = []
  for (const kind of RAW_KINDS) {
    for (const QueueUrl of await subject.resources('AWS::SQS::Queue', `${NORMALIZERS[kind]}DeadLetters`)) {
      const { Attributes } = await sqs.send(
        new GetQueueAttributesCommand({ QueueUrl, AttributeNames: ['ApproximateNumberOfMessages'] }),
      )
      const letters = Number(Attributes?.ApproximateNumberOfMessages)
      if (letters === 0) continue
      problems.push(
        `The normalizer for ${kind} gave up on ${count(letters, 'message')}. See docs/runbook.md#${kind}deadletters.`,
      )
    }
  }
  return problems.length > 0 ? failed(problems.join(' ')) : ok('There are none.')
}
