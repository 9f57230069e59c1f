import { UsageError } from '../errors.ts'
import { type Access, isS3Url, type Store } from './store.ts'

/** Opens a folder or `s3://bucket/prefix`. Loads only the store it needs, as the AWS SDK is slow to import. */
export async function openStore(location: string, access: Access = {}): Promise<Store> {
  if (isS3Url(location)) return openBucket(location, access)
  if (location === '' || /^[a-z][a-z\d+.-]+:\/\//i.test(location)) {
    throw new UsageError(`"${location}" is neither a folder nor an s3://bucket/prefix URL`)
  }
  const { FolderStore } = await import('./folder.ts')
  return new FolderStore(location)
}

async function openBucket(url: string, access: Access): Promise<Store> {
  // Not parsed as a URL: in a prefix, `%`, `?` and `#` stand for themselves.
  const [bucket, ...prefix] = url.slice('s3://'.length).split('/')
  if (!bucket) throw new UsageError(`"${url}" names no bucket. Write s3://bucket or s3://bucket/prefix.`)
  const [{ S3Store }, { createS3Client }] = await Promise.all([import('./s3.ts'), import('./s3/client.ts')])
  return new S3Store(createS3Client(access), bucket, prefix.join('/'), access)
}
