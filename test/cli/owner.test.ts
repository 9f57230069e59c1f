import { DescribeExecutionCommand, SFNClient } from '@aws-sdk/client-sfn'
import { mockClient } from 'aws-sdk-client-mock'
import { expect, test } from 'vitest'
import { isOwnerAlive } from '../../cli/run/owner.ts'
import { awsError } from '../lambdas/mock-s3.ts'

const arn = 'arn:aws:states:eu-north-1:123456789012:execution:machine:run'
const lease = { run: 'run', owner: { kind: 'execution', arn }, expiresAt: 0 }
const describeExecution = mockClient(SFNClient).on(DescribeExecutionCommand, { executionArn: arn })

test.for([
  ['RUNNING', true],
  ['SUCCEEDED', false],
  ['FAILED', false],
  ['TIMED_OUT', false],
  ['ABORTED', false],
])('an execution that is %s, asked in its own region, counts as alive: %s', async ([status, isAlive]) => {
  const regions = []
  describeExecution.callsFake(async (_input, client) => {
    regions.push(await client().config.region())
    return { status }
  })
  expect(await isOwnerAlive(lease)).toBe(isAlive)
  expect(regions).toEqual(['eu-north-1'])
})

test.for(['AccessDeniedException', 'ExecutionDoesNotExist', 'ThrottlingException'])(
  'an execution counts as alive when the answer is %s',
  async (name) => {
    describeExecution.rejects(awsError(name, 400))
    expect(await isOwnerAlive(lease)).toBe(true)
  },
)
