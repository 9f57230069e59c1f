import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3'
import type { Access } from '../store.ts'

const IMPATIENCE = { maxAttempts: 2, requestHandler: { connectionTimeout: 2000, socketTimeout: 2000 } }

/** Room for all files of a match index beside a step's other requests. */
const SOCKETS = 100

export function createS3Client({ unsigned, impatient }: Access = {}): S3Client {
  return new S3Client({
    // An emulator or a private endpoint has no host name for each bucket.
    forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL),
    followRegionRedirects: true,
    // S3 answers 503 for a while as a busy prefix scales up, which outlasts the default three attempts.
    maxAttempts: Number(process.env.AWS_MAX_ATTEMPTS) || 8,
    // By default the SDK waits for ever on a silent connection.
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000, httpsAgent: { maxSockets: SOCKETS } },
    ...(impatient && IMPATIENCE),
    ...(unsigned && anonymous()),
  })
}

function anonymous(): S3ClientConfig {
  return {
    // S3 redirects a request to the bucket's own region, so any will do to begin with.
    region: process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || 'us-east-1',
    // These are never sent. They only keep the SDK from searching for real ones.
    credentials: { accessKeyId: '', secretAccessKey: '' },
    signer: { sign: async (request) => request },
  }
}
