import { setTimeout as sleep } from 'node:timers/promises'
import { chunks } from '../../shared/collections.ts'
import type { ObjectInfo, Store } from '../../shared/storage/store.ts'

/** S3 lists, and deletes, this many keys in one request. */
const KEYS_PER_REQUEST = 1000

/** Stands between the steps and their stores: counts requests as S3 would, and can delay them. */
export class Network {
  requests = 0
  /** Those of them that S3 charges more for. */
  putsAndLists = 0
  bytesRead = 0
  /** The objects that were read whole. */
  readonly gets: Pick<ObjectInfo, 'key' | 'size'>[] = []
  readonly #latencyMs: number

  constructor({ latencyMs = 0 } = {}) {
    this.#latencyMs = latencyMs
  }

  to(store: Store): Store {
    return {
      location: store.location,
      stat: (key) => this.#request(() => store.stat(key)),
      put: (...args) => {
        this.putsAndLists++
        return this.#request(() => store.put(...args))
      },
      deleteVersion: (...args) => this.#request(() => store.deleteVersion(...args)),
      list: (...args) => this.#paged(store.list(...args)),
      listFolder: (...args) => {
        this.putsAndLists++
        return this.#request(() => store.listFolder(...args))
      },
      get: async (key) => {
        const object = await this.#request(() => store.get(key))
        this.bytesRead += object?.bytes.length ?? 0
        if (object) this.gets.push({ key, size: object.bytes.length })
        return object
      },
      open: async (key) => {
        const object = await this.#request(() => store.open(key))
        return object && { ...object, chunks: this.#counted(object.chunks) }
      },
      delete: async (keys) => {
        for (const batch of chunks(keys, KEYS_PER_REQUEST)) await this.#request(() => store.delete(batch))
      },
    }
  }

  async #request<Result>(send: () => Promise<Result>): Promise<Result> {
    await this.#roundTrip()
    return send()
  }

  async #roundTrip(): Promise<void> {
    this.requests++
    if (this.#latencyMs > 0) await sleep(this.#latencyMs)
  }

  async *#paged(objects: AsyncIterable<ObjectInfo>): AsyncGenerator<ObjectInfo> {
    const page = (): Promise<void> => {
      this.putsAndLists++
      return this.#roundTrip()
    }
    await page()
    let listed = 0
    for await (const object of objects) {
      if (listed > 0 && listed % KEYS_PER_REQUEST === 0) await page()
      listed++
      yield object
    }
  }

  async *#counted(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of body) {
      this.bytesRead += chunk.length
      yield chunk
    }
  }
}
