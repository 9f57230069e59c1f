import { hash } from 'node:crypto'
import { overlap, type Span } from '../calendar.ts'
import { at, type Texts } from '../columns/columns.ts'

// The users and the catalog are cut into shards once they are big. A row's shard follows from the first digits of
// its key's MD5, which both warehouses can work out too, and so can replace one shard's rows.

const HASH_DIGITS = 4
const HASHES = 16 ** HASH_DIGITS

/** One of `count` equal ranges of hashes. `count` is a power of two, so shards split and join cleanly. */
export interface Shard {
  index: number
  count: number
}

export const WHOLE: Shard = { index: 0, count: 1 }

/** The fewest shards that hold about `shardRows` each or less. */
export function shardsFor(rows: number, shardRows: number): number {
  return Math.min(2 ** Math.ceil(Math.log2(Math.max(rows / shardRows, 1))), HASHES)
}

/** `3-of-8`, or nothing for the whole. */
export function shardName({ index, count }: Shard): string {
  return count > 1 ? `${index + 1}-of-${count}` : ''
}

/** The shard whose name ends a longer one. */
export function shardNamedIn(name: string): Shard {
  const [, place = 1, count = 1] = name.match(/(\d+)-of-(\d+)$/) ?? []
  return { index: Number(place) - 1, count: Number(count) }
}

/** Joins the parts of a name with dots, and leaves out the empty ones. */
export function dotted(...parts: string[]): string {
  return parts.filter(Boolean).join('.')
}

/** The index of each row's shard. */
export function shardsOfRows({ codes, values }: Texts, count: number): Int32Array {
  const byCode = new Int32Array(values.length).fill(-1)
  return codes.map((code) => {
    if (at(byCode, code) < 0) {
      const digits = hash('md5', values[code] ?? '').slice(0, HASH_DIGITS)
      byCode[code] = (Number.parseInt(digits, 16) * count) / HASHES
    }
    return at(byCode, code)
  })
}

/** The shards of a finer cut that make up this one. */
export function shardsWithin(whole: Shard, count: number): Shard[] {
  const each = count / whole.count
  return Array.from({ length: each }, (_, i) => ({ index: whole.index * each + i, count }))
}

export function hashesOf({ index, count }: Shard): Span {
  return { start: (index * HASHES) / count, end: ((index + 1) * HASHES) / count }
}

export function sharesRows(a: Shard, b: Shard): boolean {
  return overlap(hashesOf(a), hashesOf(b))
}

/** A range of hashes as an SQL condition on a column, with its values. `null` if it takes them all. */
export function hashCondition(column: string, { start, end }: Span): [sql: string, binds: string[]] | null {
  if (end - start === HASHES) return null
  const bounds = [start, end - 1].map((bound) => bound.toString(16).padStart(HASH_DIGITS, '0'))
  return [`SUBSTR(MD5(${column}), 1, ${HASH_DIGITS}) BETWEEN ? AND ?`, bounds]
}

/** Of a list with an item for each shard of some other cut, those that share rows with this shard. */
export function overlapping<Item>(byShard: readonly Item[], { index, count }: Shard): Item[] {
  const ratio = byShard.length / count
  return byShard.slice(Math.floor(index * ratio), Math.ceil((index + 1) * ratio))
}
