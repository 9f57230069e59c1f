import type { SQSBatchResponse, SQSEvent, SQSRecord } from 'aws-lambda'
import type { Deployment } from '../shared/aws/deployment.ts'
import { describeUnread, normalize } from '../shared/steps/ingest/normalize.ts'
import type { Pipeline } from '../shared/steps/pipeline.ts'
import { handle } from './support/handle.ts'
import { announcedFiles, isYoung } from './support/notifications.ts'
import { afterBackoff, type Redelivery, scheduleRedeliveries, soon } from './support/redelivery.ts'
import { startRunForUploads } from './support/start-run.ts'
import { countsIn, logger, reportGone, reportUnread } from './support/telemetry.ts'

/** Stages the files that a batch of S3 notifications announces. Songs and logs each have such a function. */
export const handler = handle(
  async ({ Records }: SQSEvent, pipeline, deployment): Promise<SQSBatchResponse> => {
    const unfinished = await stage(Records, pipeline, deployment).catch(async (error) => {
      await scheduleRedeliveries(Records.map(afterBackoff))
      throw error
    })
    await scheduleRedeliveries(unfinished)
    return { batchItemFailures: unfinished.map(({ record }) => ({ itemIdentifier: record.messageId })) }
  },
)

async function stage(
  records: SQSRecord[],
  pipeline: Pipeline,
  deployment: Deployment,
): Promise<Redelivery[]> {
  const messages = records.map((record) => ({ record, files: announcedFiles(record, deployment) }))
  const askedAt = pipeline.clock.now()
  const result = await normalize(
    pipeline,
    messages.flatMap(({ files }) => files ?? []),
  )
  logger.info('Staged raw files', {
    ...countsIn(result),
    deferred: result.deferred.length,
    notFound: result.gone.length,
  })
  reportUnread(result.unread.map(describeUnread))
  if (result.files > 0) await startRunForUploads(deployment, pipeline.clock.now())

  const young = new Set(
    messages.flatMap(({ record, files }) => (isYoung(record, askedAt) && files) || []).map(({ key }) => key),
  )
  reportGone(result.gone.filter((key) => !young.has(key)))

  const failed = new Set([
    ...result.unread.map(({ key }) => key),
    ...result.gone.filter((key) => young.has(key)),
  ])
  const deferred = new Set(result.deferred.map(({ key }) => key))
  return messages.flatMap(({ record, files }) => {
    if (!files) logger.warn('A message is not a notification from S3', { messageId: record.messageId })
    if (!files || files.some(({ key }) => failed.has(key))) return afterBackoff(record)
    return files.some(({ key }) => deferred.has(key)) ? soon(record) : []
  })
}
