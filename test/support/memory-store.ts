import { createHash } from 'node:crypto'
import { compareBytes } from '../../shared/order.ts'
import { conflictAt } from '../../shared/storage/errors.ts'
import type {
  Condition,
  FolderPage,
  ObjectInfo,
  Store,
  StreamedObject,
  WholeObject,
} from '../../shared/storage/store.ts'

const CHUNK_BYTES = 64 * 1024

/** As on S3, a version is a hash of the content: writing the same bytes again gives the same version. */
export class MemoryStore implements Store {
  readonly location = 'memory:'
  readonly #objects = new Map<string, { bytes: Uint8Array; info: ObjectInfo }>()
  readonly #clock: { now(): number }

  constructor(clock: { now(): number } = Date) {
    this.#clock = clock
  }

  async get(key: string): Promise<WholeObject | null> {
    const object = this.#objects.get(key)
    return object ? { bytes: object.bytes.slice(), version: object.info.version } : null
  }

  async open(key: string): Promise<StreamedObject | null> {
    const object = this.#objects.get(key)
    return object ? { chunks: inChunks(object.bytes), version: object.info.version } : null
  }

  async stat(key: string): Promise<ObjectInfo | null> {
    const object = this.#objects.get(key)
    return object ? { ...object.info } : null
  }

  async *list(prefix: string, after = ''): AsyncGenerator<ObjectInfo> {
    const keys = [...this.#objects.keys()]
      .filter((key) => key.startsWith(prefix) && compareBytes(key, after) > 0)
      .sort(compareBytes)
    for (const key of keys) {
      const object = this.#objects.get(key)
      if (object) yield { ...object.info }
    }
  }

  async listFolder(folder: string): Promise<FolderPage> {
    const keys = [...this.#objects.keys()].filter((key) => key.startsWith(folder) && key !== folder)
    const names = new Set(keys.map((key) => key.slice(folder.length).replace(/\/.*/s, '/')))
    return { names: [...names].sort(compareBytes) }
  }

  async put(key: string, bytes: Uint8Array, condition?: Condition): Promise<string> {
    if (condition && this.#versionOf(key) !== condition.version) throw conflictAt(key)
    const version = createHash('md5').update(bytes).digest('hex')
    const info = { key, size: bytes.length, version, modifiedAt: this.#clock.now() }
    this.#objects.set(key, { bytes: new Uint8Array(bytes), info })
    return version
  }

  async deleteVersion(key: string, version: string): Promise<void> {
    if ((this.#versionOf(key) ?? version) !== version) throw conflictAt(key)
    this.#objects.delete(key)
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.#objects.delete(key)
  }

  #versionOf(key: string): string | null {
    return this.#objects.get(key)?.info.version ?? null
  }
}

async function* inChunks(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES)
    yield bytes.slice(start, start + CHUNK_BYTES)
}
