import { S3Client } from '@aws-sdk/client-s3'

export function createS3Client(): S3Client {
  return new S3Client({
    // An emulator or a private endpoint has no host name for each bucket.
    forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL),
    followRegionRedirects: true,
    // S3 answers 503 for a while as a busy prefix scales up, which outlasts the default three attempts.
    maxAttempts: Number(process.env.AWS_MAX_ATTEMPTS) || 8,
    // By default the SDK waits for ever on a silent connection.
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 60_000 },
  })
}
