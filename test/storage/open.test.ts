import { resolve } from 'node:path'
import { CreateBucketCommand } from '@aws-sdk/client-s3'
import { afterEach, expect, it, onTestFinished, vi } from 'vitest'
import { UsageError } from '../../shared/errors.ts'
import { isS3Url, openStore } from '../../shared/storage/open.ts'
import { createS3Client } from '../../shared/storage/s3/client.ts'
import { startS3Server } from '../support/s3-server.ts'
import { keysOf, putAll } from './helpers.ts'

afterEach(() => void vi.unstubAllEnvs())

it.for([
  ['data/lake', resolve('data/lake'), false],
  ['s3://bucket', 's3://bucket', true],
  ['S3://bucket/', 's3://bucket', true],
  ['s3://bucket/a/b/', 's3://bucket/a/b', true],
] as const)('opens %s', async ([given, location, isS3]) => {
  expect((await openStore(given)).location).toBe(location)
  expect(isS3Url(given)).toBe(isS3)
})

it.for(['', 's3://', 's3:///prefix', 's3a://bucket', 'gs://bucket'])('refuses %j', async (location) => {
  await expect(openStore(location)).rejects.toThrow(UsageError)
})

it('takes the prefix of a URL literally', async () => {
  const { endpoint, close } = await startS3Server()
  onTestFinished(close)
  vi.stubEnv('AWS_ENDPOINT_URL', endpoint)
  await createS3Client().send(new CreateBucketCommand({ Bucket: 'bucket' }))

  await putAll(await openStore('s3://bucket/100% #1?'), ['a'])
  expect(await keysOf(await openStore('s3://bucket'))).toEqual(['100% #1?/a'])
})

it.for([
  ['AWS_ENDPOINT_URL', true],
  ['AWS_ENDPOINT_URL_S3', true],
  ['AWS_ENDPOINT_URL_SQS', false],
] as const)('with only %s set, path-style addressing is %s', ([variable, pathStyle]) => {
  vi.stubEnv('AWS_ENDPOINT_URL', undefined)
  vi.stubEnv(variable, 'http://127.0.0.1:9')
  expect(createS3Client().config.forcePathStyle).toBe(pathStyle)
})
