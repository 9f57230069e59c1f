import type { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  type _Object,
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type ListObjectsV2CommandInput,
  type ListObjectsV2CommandOutput,
  PutObjectCommand,
  type S3Client,
} from '@aws-sdk/client-s3'
import { joinBytes } from '../bytes.ts'
import { chunks, collect } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { PipelineError } from '../errors.ts'
import { compareBytes } from '../order.ts'
import { conflictAt, InterruptedReadError } from './errors.ts'
import { deleteFailure, explain, statusOf } from './s3/failures.ts'
import type {
  Access,
  Condition,
  FolderPage,
  ObjectInfo,
  Store,
  StreamedObject,
  WholeObject,
} from './store.ts'

const KEYS_PER_DELETE = 1000
/** S3 takes about 3,500 deletions a second under one prefix. */
const DELETES_IN_FLIGHT = 3
const RACE_ATTEMPTS = 4
/** XML cannot carry these intact, so a key that holds one cannot go into a batch delete. */
const UNFIT_FOR_XML = /[\p{Cc}\ufffe\uffff]/u

/** Objects in a bucket, under a prefix that is taken as a folder. A version is an ETag without its quotes. */
export class S3Store implements Store {
  readonly location: string
  readonly #client: S3Client
  readonly #bucket: string
  readonly #prefix: string
  readonly #access: Access
  #bucketSeen = false

  constructor(client: S3Client, bucket: string, prefix = '', access: Access = {}) {
    this.#access = access
    this.#client = client
    this.#bucket = bucket
    this.#prefix = prefix === '' || prefix.endsWith('/') ? prefix : `${prefix}/`
    this.location = this.#url('').slice(0, -1)
  }

  async get(key: string): Promise<WholeObject | null> {
    const object = await this.open(key)
    return object && { bytes: joinBytes(await collect(object.chunks)), version: object.version }
  }

  async open(key: string): Promise<StreamedObject | null> {
    const command = new GetObjectCommand(this.#address(key))
    const response = await this.#request(key, () => this.#client.send(command)).catch(nullIfMissing)
    if (!response) return null
    const body = readBody(response.Body as Readable, response.ContentLength, this.#url(key))
    return { version: versionOf(response), chunks: body }
  }

  async stat(key: string): Promise<ObjectInfo | null> {
    const command = new HeadObjectCommand(this.#address(key))
    const response = await this.#request(key, () => this.#client.send(command)).catch(nullIfMissing)
    if (response) {
      const object = describeObject(key, { ...response, Size: response.ContentLength })
      return response.VersionId ? { ...object, isVersioned: true } : object
    }
    // An answer to HEAD has no body to say whether the key or the whole bucket is missing. A listing's has.
    if (!this.#bucketSeen) await this.#listPage(key, { MaxKeys: 1 })
    return null
  }

  async *list(prefix: string, after?: string): AsyncGenerator<ObjectInfo> {
    const StartAfter = after ? this.#prefix + after : undefined
    let token: string | undefined
    do {
      const page = await this.#listPage(prefix, token ? { ContinuationToken: token } : { StartAfter })
      for (const object of page.Contents ?? []) {
        yield describeObject(decodeKey(page, object.Key).slice(this.#prefix.length), object)
      }
      token = page.NextContinuationToken
    } while (token)
  }

  async listFolder(folder: string, next?: string): Promise<FolderPage> {
    const page = await this.#listPage(folder, { Delimiter: '/', ContinuationToken: next })
    const { Contents = [], CommonPrefixes = [] } = page
    const names = [...Contents.map(({ Key }) => Key), ...CommonPrefixes.map(({ Prefix }) => Prefix)]
      .map((key) => decodeKey(page, key).slice(this.#prefix.length + folder.length))
      // The folder's own marker has no name.
      .filter((name) => name !== '')
    return { names: names.sort(compareBytes), next: page.NextContinuationToken }
  }

  async put(key: string, bytes: Uint8Array, condition?: Condition): Promise<string> {
    const input = { ...this.#address(key), ...conditionHeaders(condition), Body: bytes }
    try {
      return versionOf(await this.#write(key, () => this.#client.send(new PutObjectCommand(input))))
    } catch (error) {
      if (condition && (isConflict(error) || statusOf(error) === 404)) throw conflictAt(this.#url(key), error)
      throw error
    }
  }

  async deleteVersion(key: string, version: string): Promise<void> {
    try {
      await this.#deleteOne(key, { version })
    } catch (error) {
      throw isConflict(error) ? conflictAt(this.#url(key), error) : error
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    const plain = keys.filter((key) => !UNFIT_FOR_XML.test(key))
    await mapInParallel(
      chunks(plain, KEYS_PER_DELETE),
      (batch) => this.#deleteBatch(batch),
      DELETES_IN_FLIGHT,
    )
    for (const key of keys.filter((key) => UNFIT_FOR_XML.test(key))) await this.#deleteOne(key)
  }

  async #deleteOne(key: string, condition?: Condition): Promise<void> {
    const input = { ...this.#address(key), ...conditionHeaders(condition) }
    await this.#write(key, () => this.#client.send(new DeleteObjectCommand(input))).catch(nullIfMissing)
  }

  async #deleteBatch(keys: readonly string[]): Promise<void> {
    const Objects = keys.map((key) => ({ Key: this.#prefix + key }))
    const command = new DeleteObjectsCommand({ Bucket: this.#bucket, Delete: { Objects, Quiet: true } })
    const { Errors = [] } = await this.#request('', () => this.#client.send(command))
    const failures = Errors.filter(({ Code }) => Code !== 'NoSuchKey')
    if (failures[0]) throw deleteFailure(failures[0], failures.length, this.#bucket)
  }

  #listPage(prefix: string, paging: Partial<ListObjectsV2CommandInput>): Promise<ListObjectsV2CommandOutput> {
    const scope = { Bucket: this.#bucket, Prefix: this.#prefix + prefix }
    const command = new ListObjectsV2Command({ ...scope, ...paging, EncodingType: 'url' })
    return this.#request(prefix, () => this.#client.send(command))
  }

  /** A 409 only says that two writes met. Sending ours again lets S3 judge its condition. */
  async #write<T>(key: string, send: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#request(key, send)
      } catch (error) {
        if (statusOf(error) !== 409 || attempt === RACE_ATTEMPTS) throw error
        await sleep(Math.random() * 25 * 2 ** attempt)
      }
    }
  }

  async #request<T>(key: string, send: () => Promise<T>): Promise<T> {
    try {
      const response = await send()
      this.#bucketSeen = true
      return response
    } catch (error) {
      throw explain(error, this.#bucket, this.#url(key), this.#access)
    }
  }

  #address(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key }
  }

  #url(key: string): string {
    return `s3://${this.#bucket}/${this.#prefix}${key}`
  }
}

/** Gives the whole of a response's body or throws. */
async function* readBody(
  body: AsyncIterable<Uint8Array>,
  size: number | undefined,
  url: string,
): AsyncGenerator<Uint8Array> {
  let received = 0
  for await (const chunk of body) {
    received += chunk.length
    yield chunk
  }
  if (size !== undefined && received !== size) {
    throw new InterruptedReadError(`${url} ended after ${received} of its ${size} bytes`)
  }
}

function decodeKey({ EncodingType }: ListObjectsV2CommandOutput, key = ''): string {
  return EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key
}

function conditionHeaders(condition?: Condition): { IfMatch?: string; IfNoneMatch?: string } {
  if (!condition) return {}
  return condition.version === null ? { IfNoneMatch: '*' } : { IfMatch: `"${condition.version}"` }
}

function isConflict(error: unknown): boolean {
  return statusOf(error) === 412 || statusOf(error) === 409
}

function nullIfMissing(error: unknown): null {
  if (statusOf(error) === 404) return null
  throw error
}

function versionOf({ ETag }: { ETag?: string }): string {
  if (!ETag) throw new PipelineError('The S3 endpoint sent no ETag, so changes to objects cannot be detected')
  return ETag.replaceAll('"', '')
}

function describeObject(key: string, object: _Object): ObjectInfo {
  const modifiedAt = object.LastModified?.getTime() ?? Date.now()
  return { key, size: object.Size ?? 0, version: versionOf(object), modifiedAt }
}
