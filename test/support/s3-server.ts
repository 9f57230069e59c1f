import { createServer, type IncomingMessage } from 'node:http'
import { buffer, text } from 'node:stream/consumers'
import XMLBuilder from 'fast-xml-builder'
import { XMLParser } from 'fast-xml-parser'
import { ConflictError } from '../../shared/errors.ts'
import { compareBytes } from '../../shared/order.ts'
import type { ObjectInfo } from '../../shared/storage/store.ts'
import { listen } from './listen.ts'
import { MemoryStore } from './memory-store.ts'

interface Reply {
  status: number
  headers?: Record<string, string | number>
  body?: Uint8Array | string
}

/** Far shorter than S3's pages, so that modest listings need their continuation tokens. */
const PAGE_SIZE = 100

/**
 * The few S3 calls that the project makes, in path style, on loopback. It checks no signatures, but refuses
 * a request without one to a bucket whose name starts with `private`. One whose name starts with `versioned`
 * answers as a versioned one does, though it keeps no versions.
 */
export async function startS3Server() {
  const buckets = new Map<string, MemoryStore>()
  const requests: IncomingMessage[] = []
  const server = createServer(async (request, response) => {
    requests.push(request)
    const reply = await route(buckets, request).catch((error) =>
      error instanceof ConflictError ? failure(412, 'PreconditionFailed') : failure(500, 'InternalError'),
    )
    response.writeHead(reply.status, reply.headers).end(reply.body)
  })
  return {
    endpoint: await listen(server),
    buckets,
    requests,
    close: () =>
      new Promise<void>((resolve) => {
        server.close(() => resolve())
        server.closeAllConnections()
      }),
  }
}

async function route(buckets: Map<string, MemoryStore>, request: IncomingMessage): Promise<Reply> {
  // `URL` would resolve the dots in a key such as `a/../b`.
  const [path = '', search] = (request.url ?? '').split('?')
  const [, name = '', ...parts] = path.split('/').map(decodeURIComponent)
  const key = parts.join('/')
  const query = new URLSearchParams(search)
  const call = `${request.method} ${key ? 'object' : 'bucket'}`

  if (call === 'PUT bucket') {
    if (!buckets.has(name)) buckets.set(name, new MemoryStore())
    return { status: 200 }
  }
  const bucket = buckets.get(name)
  if (!bucket) return failure(404, 'NoSuchBucket')
  if (!request.headers.authorization && name.startsWith('private')) return failure(403, 'AccessDenied')
  if (call === 'GET bucket') return listObjects(bucket, query)
  if (call === 'POST bucket' && query.has('delete')) return deleteObjects(bucket, request)
  if (call === 'GET object' || call === 'HEAD object')
    return getObject(bucket, key, name.startsWith('versioned'))
  if (call === 'PUT object') return putObject(bucket, key, request)
  if (call === 'DELETE object') return deleteObject(bucket, key, request)
  return failure(501, 'NotImplemented')
}

async function getObject(bucket: MemoryStore, key: string, isVersioned: boolean): Promise<Reply> {
  const [object, info] = await Promise.all([bucket.get(key), bucket.stat(key)])
  if (!object || !info) return failure(404, 'NoSuchKey')
  const headers = {
    etag: `"${info.version}"`,
    'content-length': info.size,
    ...(isVersioned && { 'x-amz-version-id': 'v1' }),
    'last-modified': new Date(info.modifiedAt).toUTCString(),
  }
  return { status: 200, headers, body: object.bytes }
}

async function putObject(bucket: MemoryStore, key: string, request: IncomingMessage): Promise<Reply> {
  const bytes = await buffer(request)
  const version = request.headers['if-none-match'] === '*' ? null : expectedVersion(request)
  if (version && !(await bucket.stat(key))) return failure(404, 'NoSuchKey')
  const written = await bucket.put(key, bytes, version === undefined ? undefined : { version })
  return { status: 200, headers: { etag: `"${written}"` } }
}

async function deleteObject(bucket: MemoryStore, key: string, request: IncomingMessage): Promise<Reply> {
  const version = expectedVersion(request)
  if (version && !(await bucket.stat(key))) return failure(404, 'NoSuchKey')
  await (version ? bucket.deleteVersion(key, version) : bucket.delete([key]))
  return { status: 204 }
}

async function deleteObjects(bucket: MemoryStore, request: IncomingMessage): Promise<Reply> {
  const parser = new XMLParser({
    isArray: (tag) => tag === 'Object',
    parseTagValue: false,
    trimValues: false,
    htmlEntities: true,
  })
  const objects: { Key: string }[] = parser.parse(await text(request)).Delete.Object ?? []
  if (objects.length === 0 || objects.length > 1000) return failure(400, 'MalformedXML')
  await bucket.delete(objects.map(({ Key }) => Key))
  return xml(200, { DeleteResult: {} })
}

async function listObjects(bucket: MemoryStore, query: URLSearchParams): Promise<Reply> {
  const after =
    Buffer.from(query.get('continuation-token') ?? '', 'hex').toString() || (query.get('start-after') ?? '')
  const prefix = query.get('prefix') ?? ''
  // With a delimiter, the objects of a folder make one entry, which has a key and nothing else.
  const remaining: (ObjectInfo | { key: string })[] = []
  for await (const object of bucket.list(prefix)) {
    const slash = query.has('delimiter') ? object.key.indexOf('/', prefix.length) : -1
    const entry = slash < 0 ? object : { key: object.key.slice(0, slash + 1) }
    if (compareBytes(entry.key, remaining.at(-1)?.key ?? after) > 0) remaining.push(entry)
  }
  const page = remaining.slice(0, Math.min(PAGE_SIZE, Number(query.get('max-keys') ?? PAGE_SIZE)))
  const last = page.length < remaining.length ? page.at(-1) : undefined
  const encoding = query.get('encoding-type') ?? undefined
  const encode = (key: string) => (encoding ? encodeURIComponent(key).replaceAll('%20', '+') : key)
  return xml(200, {
    ListBucketResult: {
      EncodingType: encoding,
      IsTruncated: last !== undefined,
      NextContinuationToken: last && Buffer.from(last.key).toString('hex'),
      CommonPrefixes: page.filter((entry) => !('size' in entry)).map(({ key }) => ({ Prefix: encode(key) })),
      Contents: page
        .filter((entry) => 'size' in entry)
        .map(({ key, size, version, modifiedAt }) => ({
          Key: encode(key),
          Size: size,
          ETag: `"${version}"`,
          LastModified: new Date(modifiedAt).toISOString(),
        })),
    },
  })
}

function expectedVersion(request: IncomingMessage) {
  return request.headers['if-match']?.replaceAll('"', '')
}

function failure(status: number, code: string): Reply {
  return xml(status, { Error: { Code: code, Message: code } })
}

function xml(status: number, document: object): Reply {
  return { status, headers: { 'content-type': 'application/xml' }, body: new XMLBuilder().build(document) }
}
