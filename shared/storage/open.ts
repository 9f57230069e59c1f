import { UsageError } from '../errors.ts'
import type { Store } from './store.ts'

export function isS3Url(location: string): boolean {
  return /^s3:\/\//i.test(location)
}

/** Opens a folder or `s3://bucket/prefix`. Loads only the store it needs, as the AWS SDK is slow to import. */
export async function openStore(location: string): Promise<Store> {
  if (isS3Url(location)) return openBucket(location)
  if (location === '' || /^[a-z][a-z\d+.-]+:\/\//i.test(location)) {
    throw new UsageError(`"${location}" is neither a folder nor an s3://bucket/prefix URL`)
  }
  const { FolderStore } = await import('./folder.ts')
  return new FolderStore(location)
}

async function openBucket(url: string): Promise<Store> {
  // Not parsed as a URL: in a prefix, `%`, `?` and `#` stand for themselves.
  const [bucket, ...prefix] = url.slice('s3://'.length).split('/')
  if (!bucket) throw new UsageError(`"${url}" names no bucket. Write s3://bucket or s3://bucket/prefix.`)
  const [{ S3Store }, { createS3Client }] = await Promise.all([import('./s3.ts'), import('./s3/client.ts')])
  return new S3Store(createS3Client(), bucket, prefix.join('/'))
}
