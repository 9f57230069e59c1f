import { collect } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { ConflictError, LeaseLostError } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import { FileWriter, jsonBytes, parseJson } from './files.ts'

const WORK = 'work'

/** What one step of a run leaves for a later one, so that payloads stay small. */
export class WorkFile<Content> {
  readonly #name: string

  constructor(name: string) {
    this.#name = name
  }

  /** The file of the same kind for one batch of a parallel step. */
  batch(index: number): WorkFile<Content> {
    return new WorkFile(`${this.#name}-${index}`)
  }

  async write(lake: Store, run: string, content: Content): Promise<void> {
    await lake.put(this.#key(run), jsonBytes(content))
  }

  /** The first attempt to write decides. Returns its content, to that attempt and to any other. */
  async writeOnce(lake: Store, run: string, content: Content): Promise<Content> {
    try {
      await lake.put(this.#key(run), jsonBytes(content), { version: null })
      return content
    } catch (error) {
      const first = error instanceof ConflictError && (await lake.get(this.#key(run)))
      if (first) return parseJson(first.bytes)
      throw error
    }
  }

  async read(lake: Store, run: string): Promise<Content> {
    const object = await lake.get(this.#key(run))
    if (object) return parseJson(object.bytes)
    throw new LeaseLostError(
      `${this.#key(run)} is gone, so this run has ended. Nothing is lost: start a new run.`,
    )
  }

  /** What the batches of a parallel step have written, in their order. */
  readBatches(lake: Store, run: string, batches: number): Promise<Content[]> {
    return mapInParallel(Array(batches).keys(), (index) => this.batch(index).read(lake, run))
  }

  #key(run: string): string {
    return `${WORK}/${run}/${this.#name}.json`
  }
}

/** Gathers work into numbered files, each up to a weight, holding only the current one in memory. */
export class BatchWriter<Item> {
  readonly #save: (index: number, items: Item[]) => Promise<void>
  #items: Item[] = []
  #load = 0
  #batches = 0

  constructor(lake: Store, run: string, file: WorkFile<Item[]>) {
    this.#save = (index, items) => file.batch(index).write(lake, run, items)
  }

  /** `share` is the part of a batch that the item takes up. One of 1 or more gets a batch to itself. */
  async add(item: Item, share: number): Promise<void> {
    if (this.#load + share > 1) await this.#flush()
    this.#items.push(item)
    this.#load += share
  }

  /** Returns the number of batches. */
  async finish(): Promise<number> {
    await this.#flush()
    return this.#batches
  }

  async #flush(): Promise<void> {
    if (this.#items.length === 0) return
    await this.#save(this.#batches++, this.#items)
    this.#items = []
    this.#load = 0
  }
}

/** For Parquet that only this run needs, and that goes with its work files. */
export function workWriter(lake: Store, run: string, folder: string): FileWriter {
  return new FileWriter(lake, `${WORK}/${run}/${folder}`)
}

export function isWorkKey(key: string): boolean {
  return key.startsWith(`${WORK}/`)
}

/** The work files of all runs. They may all be deleted by a run that finds, after this listing, that it holds the lease. */
export async function listWork(lake: Store, folder = ''): Promise<string[]> {
  return (await collect(lake.list(`${WORK}/${folder}`))).map((file) => file.key)
}

export function isWorkOf(run: string, key: string): boolean {
  return key.startsWith(`${WORK}/${run}/`)
}
