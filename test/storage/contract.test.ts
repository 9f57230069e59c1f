import { randomBytes, randomUUID } from 'node:crypto'
import { CreateBucketCommand, type S3Client } from '@aws-sdk/client-s3'
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { ConflictError } from '../../shared/errors.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { createS3Client } from '../../shared/storage/s3/client.ts'
import { S3Store } from '../../shared/storage/s3.ts'
import type { Store } from '../../shared/storage/store.ts'
import { MemoryStore } from '../support/memory-store.ts'
import { startS3Server } from '../support/s3-server.ts'
import { tempFolder } from '../support/temp.ts'
import { bytesOf, drain, keysOf, putAll, textAt } from './helpers.ts'

describe('MemoryStore', () => keepsTheContract(() => new MemoryStore()))

describe('FolderStore', () => keepsTheContract(() => new FolderStore(tempFolder())))

describe('S3Store', () => {
  const bucket = `contract-${randomUUID()}`
  let client: S3Client

  beforeAll(async () => {
    const { endpoint, close } = externalS3() ?? (await startS3Server())
    vi.stubEnv('AWS_ENDPOINT_URL_S3', endpoint)
    client = createS3Client()
    await client.send(new CreateBucketCommand({ Bucket: bucket }))
    return close
  })
  afterAll(() => void vi.unstubAllEnvs())

  keepsTheContract(() => new S3Store(client, bucket, `lakes/${randomUUID()}`))

  it('lists folder markers like any object', async () => {
    const store = new S3Store(client, bucket, 'markers')
    await putAll(store, ['', 'logs/', 'logs/a'])
    expect(await keysOf(store)).toEqual(['', 'logs/', 'logs/a'])
    expect((await store.listFolder('logs/')).names).toEqual(['a'])
  })

  it('keeps apart two prefixes of which one starts the other', async () => {
    await putAll(new S3Store(client, bucket, 'raw/'), ['a'])
    await putAll(new S3Store(client, bucket, 'raw-old'), ['b'])
    expect(await keysOf(new S3Store(client, bucket, 'raw'))).toEqual(['a'])
    expect(await keysOf(new S3Store(client, bucket), 'raw')).toEqual(['raw-old/b', 'raw/a'])
  })

  it.for<[string, (store: Store) => Promise<unknown>]>([
    ['get', (store) => store.get('a')],
    ['stat', (store) => store.stat('a')],
    ['list', (store) => keysOf(store)],
    ['put', (store) => store.put('a', bytesOf('a'), { version: 'old' })],
    ['deleteVersion', (store) => store.deleteVersion('a', 'old')],
    ['delete', (store) => store.delete(['a'])],
  ])('names a missing bucket on %s', async ([, call]) => {
    await expect(call(new S3Store(client, 'absent-bucket'))).rejects.toMatchObject({
      name: 'PipelineError',
      message: expect.stringContaining('absent-bucket does not exist'),
    })
  })
})

/** An emulator to use in place of the built-in server. */
function externalS3() {
  const endpoint = process.env.SPARKIFY_TEST_S3_ENDPOINT
  if (!endpoint) return null
  if (!['127.0.0.1', 'localhost', '[::1]'].includes(new URL(endpoint).hostname)) {
    throw new Error(`SPARKIFY_TEST_S3_ENDPOINT must be on loopback, not ${endpoint}`)
  }
  return { endpoint, close: undefined }
}

function keepsTheContract(createStore: () => Store) {
  let store: Store
  beforeEach(() => {
    store = createStore()
  })

  it('answers null for a key that does not exist', async () => {
    await putAll(store, ['folder/file'])
    for (const key of ['absent', 'folder', 'folder/file/below']) {
      expect([await store.get(key), await store.open(key), await store.stat(key)]).toEqual([null, null, null])
    }
  })

  it.for([0, 250, 2_500_000])('returns %i bytes under one version by every way of reading', async (size) => {
    const bytes = randomBytes(size)
    const version = await store.put('a/b', bytes)

    const whole = await store.get('a/b')
    const streamed = await store.open('a/b')
    expect([whole?.version, streamed?.version]).toEqual([version, version])
    expect(whole && bytes.equals(whole.bytes)).toBe(true)
    expect(bytes.equals(await drain(streamed))).toBe(true)
    const info = { key: 'a/b', size, version }
    expect([await store.stat('a/b'), ...(await collect(store.list('')))]).toMatchObject([info, info])
  })

  it('dates an object in epoch milliseconds', async () => {
    const before = Date.now()
    await putAll(store, ['a'])
    const modifiedAt = (await store.stat('a'))?.modifiedAt
    expect(modifiedAt).toBeGreaterThanOrEqual(before - 1000)
    expect(modifiedAt).toBeLessThanOrEqual(Date.now() + 1000)
  })

  it('stores only the viewed part of a buffer, and shares no memory with callers', async () => {
    const buffer = bytesOf('..kept..')
    await store.put('a', buffer.subarray(2, 6))
    buffer.fill(0)
    const object = await store.get('a')
    object?.bytes.fill(0)
    expect(object?.bytes.buffer.byteLength).toBe(4)
    expect(await textAt(store, 'a')).toBe('kept')
  })

  it('gives each different content of one size a new version', async () => {
    const versions = new Set<string>()
    for (let n = 10; n < 40; n++) versions.add(await store.put('a', bytesOf(`${n}`)))
    expect(versions.size).toBe(30)
    expect(await textAt(store, 'a')).toBe('39')
  })

  it('never mixes versions in a stream that is overwritten', async () => {
    const old = Buffer.alloc(1_500_000, 'a')
    await store.put('a', old)
    const object = await store.open('a')
    await store.put('a', Buffer.alloc(old.length, 'b'))
    const outcome = await drain(object).then(
      (bytes) => (bytes.equals(old) ? 'whole' : 'mixed'),
      (error) => error.name,
    )
    expect(['whole', 'InterruptedReadError']).toContain(outcome)
  })

  it('lists one level of a folder, page by page', async () => {
    const many = Array.from({ length: 105 }, (_, n) => `${100 + n} +é`)
    await putAll(store, ['a-b', 'a/file', 'a/sub/1', 'a/sub/2', ...many.map((name) => `a/${name}/x`)])
    const namesIn = async (folder: string, token?: string): Promise<string[]> => {
      const { names, next } = await store.listFolder(folder, token)
      return next ? [...names, ...(await namesIn(folder, next))] : names
    }
    expect(await namesIn('')).toEqual(['a-b', 'a/'])
    expect(await namesIn('a/')).toEqual([...many.map((name) => `${name}/`), 'file', 'sub/'])
    expect(await namesIn('absent/')).toEqual([])
  })

  it('lists in the byte order of whole keys', async () => {
    const keys = ['B', 'a-b', 'a.b/c', 'a/b', 'a/c/d', 'a0', 'é', '\uff5e', '🎵']
    await putAll(store, keys.toReversed())
    expect(await keysOf(store)).toEqual(keys)
  })

  it('lists what comes after a key, which need not exist', async () => {
    const keys = ['a-b', 'a/b', 'a/c/d', 'a/c/e', 'a0', 'é']
    await putAll(store, keys)
    const after = async (prefix, key) => (await collect(store.list(prefix, key))).map((object) => object.key)
    expect(await after('', 'a/c/d')).toEqual(['a/c/e', 'a0', 'é'])
    expect(await after('a/', 'a/c')).toEqual(['a/c/d', 'a/c/e'])
    expect(await after('a/', 'a')).toEqual(['a/b', 'a/c/d', 'a/c/e'])
    expect(await after('a/', 'b')).toEqual([])
  })

  it.for<[string, string[]]>([
    ['log', ['log-data/a', 'log_data/2018/a', 'log_data/2019/a', 'log_data/b']],
    ['log_data/', ['log_data/2018/a', 'log_data/2019/a', 'log_data/b']],
    ['log_data/20', ['log_data/2018/a', 'log_data/2019/a']],
    ['log_data/b', ['log_data/b']],
    ['log_data/b/', []],
    ['log_data//', []],
    ['absent/', []],
  ])('lists what starts with %s', async ([prefix, expected]) => {
    await putAll(store, ['log-data/a', 'log_data/2018/a', 'log_data/2019/a', 'log_data/b', 'song_data/a'])
    expect(await keysOf(store, prefix)).toEqual(expected)
  })

  it('writes, lists, reads and deletes keys with odd characters', async () => {
    const keys = [
      ' edge ',
      '.hidden/_a',
      '007',
      '100%/%2F',
      `<&amp;>"'`,
      'a b+c',
      'k=v/?#',
      'x\r\t\u0001',
      'ü\\',
    ]
    await putAll(store, keys)
    expect(await keysOf(store)).toEqual(keys)
    expect(await keysOf(store, 'a b+')).toEqual(['a b+c'])
    expect(await Promise.all(keys.map((key) => textAt(store, key)))).toEqual(keys)
    await store.delete(keys)
    expect(await keysOf(store)).toEqual([])
  })

  it('lists and deletes more keys than fit in one request', async () => {
    const keys = Array.from({ length: 1100 }, (_, n) => `many/${1000 + n}`)
    const present = keys.filter((_, n) => n % 10 === 0)
    await putAll(store, [...present, 'other'])
    expect(await keysOf(store, 'many/')).toEqual(present)
    await store.delete(keys)
    await store.delete([])
    expect(await keysOf(store)).toEqual(['other'])
  })

  it('creates a key only if it is absent', async () => {
    await store.put('a', bytesOf('first'), { version: null })
    await expect(store.put('a', bytesOf('second'), { version: null })).rejects.toThrow(ConflictError)
    expect(await textAt(store, 'a')).toBe('first')
  })

  it('replaces only the expected version', async () => {
    const version = await store.put('a', bytesOf('first'))
    await store.put('a', bytesOf('second'), { version })
    await expect(store.put('a', bytesOf('third'), { version })).rejects.toThrow(ConflictError)
    expect(await textAt(store, 'a')).toBe('second')
  })

  it('does not bring back a key that was deleted since it was read', async () => {
    const version = await store.put('a', bytesOf('first'))
    await store.delete(['a'])
    await expect(store.put('a', bytesOf('second'), { version })).rejects.toThrow(ConflictError)
    expect(await store.stat('a')).toBeNull()
  })

  it('lets exactly one of several racing writers win', async () => {
    const version = await store.put('a', bytesOf('start'))
    const write = (name: string) => store.put('a', bytesOf(name), { version }).then(() => name)
    const outcomes = await Promise.all([...'abcdef'].map((name) => write(name).catch((error) => error)))
    expect(outcomes.filter((outcome) => !(outcome instanceof ConflictError))).toEqual([
      await textAt(store, 'a'),
    ])
  })

  it('deletes only the expected version, and accepts a key that is gone', async () => {
    const old = await store.put('a', bytesOf('first'))
    const current = await store.put('a', bytesOf('second'))
    await expect(store.deleteVersion('a', old)).rejects.toThrow(ConflictError)
    expect(await textAt(store, 'a')).toBe('second')
    await store.deleteVersion('a', current)
    await store.deleteVersion('a', current)
    expect(await store.stat('a')).toBeNull()
  })
}
