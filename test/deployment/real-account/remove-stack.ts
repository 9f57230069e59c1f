import {
  CloudFormationClient,
  DeleteStackCommand,
  DescribeStacksCommand,
  waitUntilStackDeleteComplete,
} from '@aws-sdk/client-cloudformation'
import { CloudWatchLogsClient, DeleteLogGroupCommand } from '@aws-sdk/client-cloudwatch-logs'
import { DeleteBucketCommand, DeleteObjectsCommand, ListObjectVersionsCommand } from '@aws-sdk/client-s3'
import { ListExecutionsCommand, SFNClient, StopExecutionCommand } from '@aws-sdk/client-sfn'
import { resourcesOf, s3Client } from '../stack.ts'

/** Deletes a stack in any state, and what CloudFormation leaves behind. It touches only the stack's own resources. */
export async function removeStack(account, StackName) {
  const client = new CloudFormationClient({ endpoint: account.endpoint })
  if (!(await client.send(new DescribeStacksCommand({ StackName })).catch(unlessAbsent))) return
  const [buckets, machines, functions] = await Promise.all(
    ['S3::Bucket', 'StepFunctions::StateMachine', 'Lambda::Function'].map((type) =>
      resourcesOf(account, StackName, type),
    ),
  )
  try {
    // The deletion would wait for them. If they cannot be stopped, it only takes longer.
    await Promise.allSettled(machines.map((arn) => stopExecutions(account, arn)))
    await client.send(new DeleteStackCommand({ StackName }))
    await waitUntilStackDeleteComplete(
      { client, maxWaitTime: 1800, minDelay: 2, maxDelay: 15 },
      { StackName },
    )
  } finally {
    for (const bucket of buckets) await removeBucket(s3Client(account), bucket).catch(unlessAbsent)
  }
  // The CDK's own function makes its log group as it runs.
  const logs = new CloudWatchLogsClient({ endpoint: account.endpoint })
  for (const name of functions) {
    await logs.send(new DeleteLogGroupCommand({ logGroupName: `/aws/lambda/${name}` })).catch(unlessAbsent)
  }
}

async function stopExecutions({ endpoint }, stateMachineArn) {
  const sfn = new SFNClient({ endpoint })
  const { executions } = await sfn.send(
    new ListExecutionsCommand({ stateMachineArn, statusFilter: 'RUNNING' }),
  )
  for (const { executionArn } of executions) await sfn.send(new StopExecutionCommand({ executionArn }))
}

async function removeBucket(s3, Bucket) {
  for (;;) {
    const { Versions = [], DeleteMarkers = [] } = await s3.send(new ListObjectVersionsCommand({ Bucket }))
    const Objects = [...Versions, ...DeleteMarkers].map(({ Key, VersionId }) => ({ Key, VersionId }))
    if (Objects.length === 0) return s3.send(new DeleteBucketCommand({ Bucket }))
    const { Errors = [] } = await s3.send(new DeleteObjectsCommand({ Bucket, Delete: { Objects } }))
    if (Errors[0]) throw new Error(`Could not empty ${Bucket}: ${Errors[0].Message}`)
  }
}

function unlessAbsent(error) {
  if (!/NoSuchBucket|ResourceNotFound|does not exist/.test(`${error.name} ${error.message}`)) throw error
}
