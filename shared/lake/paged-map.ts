import { groupBy, sum } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { compareBytes } from '../order.ts'
import type { Store } from '../storage/store.ts'
import { type FileWriter, readDocument } from './files.ts'

export interface Page {
  first: string
  last: string
  key: string
}

export type Entry<Value> = [name: string, value: Value]

export interface Difference<Value> {
  name: string
  before: Value | undefined
  after: Value | undefined
}

const CACHED_PAGES = 8

/**
 * A sorted map, stored as immutable pages of JSON. A commit holds only the list of pages, so a lookup,
 * an update or a comparison of two commits reads the pages concerned and none of the rest.
 */
export class PagedMap<Value> {
  readonly pages: readonly Page[]
  readonly #lake: Store
  readonly #cache = new Map<string, Promise<Map<string, Value>>>()

  constructor(lake: Store, pages: readonly Page[]) {
    this.#lake = lake
    this.pages = pages
  }

  get lastName(): string | undefined {
    return this.pages.at(-1)?.last
  }

  /** Look names up in order: only the last few pages stay in memory. */
  async get(name: string): Promise<Value | undefined> {
    const page = this.#pageFor(name)
    return page && covers(page, name, name) ? (await this.#read(page)).get(name) : undefined
  }

  /** In order, between two names if given, both included. */
  async *entries(from = '', to = this.lastName ?? ''): AsyncGenerator<Entry<Value>> {
    for (const page of this.pages) {
      if (!covers(page, from, to)) continue
      for (const entry of await this.#read(page)) {
        if (compareBytes(from, entry[0]) <= 0 && compareBytes(entry[0], to) <= 0) yield entry
      }
    }
  }

  /** Sets the given names, or removes those given as `null`, and returns the new list of pages. */
  async update(
    changes: ReadonlyMap<string, Value | null>,
    target: { writer: FileWriter; name: string; pageBytes: number },
  ): Promise<Page[]> {
    const byPage = groupBy(changes, ([name]) => this.#pageFor(name))
    const pages = await mapInParallel(this.pages.length > 0 ? this.pages : [undefined], async (page) => {
      const own = byPage.get(page)
      if (!own) return page ?? []
      const standing = page ? await this.#read(page) : new Map()
      if (own.every(([name, value]) => value === null && !standing.has(name))) return page ?? []
      const entries = withChanges(standing, own)
      return mapInParallel(paginate(entries, target.pageBytes), async ({ first, last, content }) => ({
        first,
        last,
        key: await target.writer.document(target.name, content),
      }))
    })
    return pages.flat()
  }

  /** The names whose values differ from those in an earlier map. */
  async *changesSince(earlier: PagedMap<Value>): AsyncGenerator<Difference<Value>> {
    const gone = earlier.#without(this)
    const added = this.#without(earlier)
    // Most comparisons are of one page with one, and need not wait for them in turn.
    await mapInParallel([gone, added], async (map) => map.pages[0] && map.#read(map.pages[0]))
    for await (const [name, after] of added.entries()) {
      const before = await gone.get(name)
      if (JSON.stringify(before) !== JSON.stringify(after)) yield { name, before, after }
    }
    for await (const [name, before] of gone.entries()) {
      if ((await added.get(name)) === undefined) yield { name, before, after: undefined }
    }
  }

  #without(other: PagedMap<Value>): PagedMap<Value> {
    const shared = new Set(other.pages.map((page) => page.key))
    return new PagedMap(
      this.#lake,
      this.pages.filter((page) => !shared.has(page.key)),
    )
  }

  /** The page that holds a name, or would: the first that does not end before it, else the last. */
  #pageFor(name: string): Page | undefined {
    let low = 0
    let high = this.pages.length - 1
    while (low < high) {
      const middle = (low + high) >> 1
      if (compareBytes(this.pages[middle]?.last ?? '', name) < 0) low = middle + 1
      else high = middle
    }
    return this.pages[low]
  }

  #read({ key }: Page): Promise<Map<string, Value>> {
    let entries = this.#cache.get(key)
    if (!entries) {
      entries = readDocument<Entry<Value>[]>(this.#lake, key).then((content) => new Map(content))
      if (this.#cache.size === CACHED_PAGES) this.#cache.clear()
      this.#cache.set(key, entries)
    }
    return entries
  }
}

function covers(page: Page, from: string, to: string): boolean {
  return compareBytes(page.first, to) <= 0 && compareBytes(from, page.last) <= 0
}

function withChanges<Value>(page: Map<string, Value>, changes: Entry<Value | null>[]): Entry<Value>[] {
  const entries = new Map(page)
  for (const [name, value] of changes) {
    if (value === null) entries.delete(name)
    else entries.set(name, value)
  }
  return [...entries].sort(([a], [b]) => compareBytes(a, b))
}

/** Cuts evenly, so that a full page that gains an entry does not shed a page of one. */
function paginate<Value>(
  entries: Entry<Value>[],
  pageBytes: number,
): { first: string; last: string; content: Entry<Value>[] }[] {
  const sized = entries.map((entry) => ({ entry, size: JSON.stringify(entry).length }))
  const total = sum(sized, ({ size }) => size)
  const evenBytes = total / Math.ceil(total / pageBytes)
  let offset = 0
  const pages = groupBy(sized, ({ size }) => {
    offset += size
    return Math.floor((offset - size) / evenBytes)
  })
  return Array.from(pages.values(), (page) => {
    const content = page.map(({ entry }) => entry)
    return { first: content[0]?.[0] ?? '', last: content.at(-1)?.[0] ?? '', content }
  })
}
