import { pMapIterable } from 'p-map'
import { collect, groupBy } from '../collections.ts'
import { REQUESTS_IN_FLIGHT } from '../concurrency.ts'
import { nullIfDamaged } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import { type Commit, EMPTY_COMMIT } from './commit.ts'
import { type KeptCommit, lastPlanned, listCommits, readCommit, sequenceIn } from './commits.ts'
import type { Head } from './head.ts'

/** The commits that were written with one number. The head came to name one of them at most. */
interface Rivals {
  sequence: number
  readable: KeptCommit[]
  areAllReadable: boolean
}

export interface Entry {
  commit: Commit
  /** `null` if the commit before it is no longer kept. */
  previous: Commit | null
}

/**
 * The commits that the head has named and the lake still has. `commits/` also holds those that a run wrote
 * before it crashed or lost its lease, and these never were the lake's state.
 */
export class History {
  readonly #lake: Store
  readonly #head: Head
  /** Newest first. */
  readonly #written: [sequence: number, keys: string[]][]

  static async open(lake: Store, head: Head): Promise<History> {
    return new History(
      lake,
      head,
      (await listCommits(lake)).map(({ key }) => key),
    )
  }

  private constructor(lake: Store, head: Head, keys: readonly string[]) {
    this.#lake = lake
    this.#head = head
    this.#written = [...groupBy(keys, sequenceIn)].filter(([sequence]) => sequence <= this.newest).reverse()
  }

  get newest(): number {
    return this.#head.commit === null ? 0 : sequenceIn(this.#head.commit)
  }

  async oldest(): Promise<number> {
    for (const [sequence] of this.#written.toReversed()) if (await this.at(sequence)) return sequence
    return this.newest
  }

  /** Reads that commit and the next, however long the history is. */
  async at(wanted: number): Promise<KeptCommit | null> {
    const near = this.#written.filter(([sequence]) => sequence === wanted || sequence === wanted + 1)
    return (await collect(this.#follow(near))).find(({ commit }) => commit.sequence === wanted) ?? null
  }

  /** Reads only a little ahead of its caller. A damaged commit is left out. */
  newestFirst(): AsyncGenerator<KeptCommit> {
    return this.#follow(this.#written)
  }

  /** Newest first. */
  async *withPrevious(): AsyncGenerator<Entry> {
    let later: Commit | undefined
    for await (const { commit } of this.newestFirst()) {
      if (later) yield { commit: later, previous: commit.sequence === later.sequence - 1 ? commit : null }
      later = commit
    }
    if (later) yield { commit: later, previous: later.sequence === 1 ? EMPTY_COMMIT : null }
  }

  async *#follow(written: readonly [number, string[]][]): AsyncGenerator<KeptCommit> {
    const read = ([sequence, keys]: [number, string[]]): Promise<Rivals> => this.#read(sequence, keys)
    let named = this.#head.commit
    for await (const rivals of pMapIterable(written, read, { concurrency: REQUESTS_IN_FLIGHT })) {
      const isNamed = named !== null && sequenceIn(named) === rivals.sequence
      const real = isNamed ? rivals.readable.find(({ key }) => key === named) : this.#lastPlanned(rivals)
      if (real) yield real
      // Even an abandoned commit was planned on a real one.
      named = (real ?? rivals.readable[0])?.commit.parent ?? null
    }
  }

  async #read(sequence: number, keys: readonly string[]): Promise<Rivals> {
    const readable: KeptCommit[] = []
    for (const key of keys) {
      const commit = await readCommit(this.#lake, key).catch(nullIfDamaged)
      if (commit) readable.push({ key, commit })
    }
    return { sequence, readable, areAllReadable: readable.length === keys.length }
  }

  /** For a commit that none names as its parent, as in format 1. From before the last clean-up, the real one may be gone. */
  #lastPlanned({ readable, areAllReadable }: Rivals): KeptCommit | undefined {
    if (!areAllReadable) return undefined
    const last = lastPlanned(readable)
    return last.commit.committedAt >= this.#head.cleanUp.cutoff ? last : undefined
  }
}
