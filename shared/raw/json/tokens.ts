import { EXACT_DIGITS } from '../../values/convert.ts'
import { parseSimpleValue } from './parse.ts'

// A run of bytes that is a simple value is called a token. Reading one mostly waits for memory, so all that is
// known of a token lies in one stretch of a small buffer, and no object is made for it.

const SLOTS = 2 ** 16
/** Half of it is filled before it starts afresh. The rest is room for the record that is being read. */
const MEMORY_BYTES = 4 * 2 ** 20

/** Where the parts of a token's entry start. All but the last are 32-bit numbers. */
const LENGTH = 0
const VALUE = 4
const LIST = 8
const CODE = 12
const BYTES = 16

export const MAX_LIST_BYTES = 512
/** In CSV, a whole number of this many digits is read as a number. Times rarely repeat, and shorter ones do. */
export const TIME_DIGITS = 10
export const NO_VALUE = -1
/** Longer numbers are left to the scan. Broken records with no comma between them would read as one word. */
const MAX_WORD_BYTES = 64
/** Each is exact, and dividing one exact number by another rounds correctly. */
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, exponent) => Number(`1e${exponent}`))

const QUOTE = 0x22
const COMMA = 0x2c
const POINT = 0x2e
const ZERO = 0x30
const OPENING_BRACKET = 0x5b
const BACKSLASH = 0x5c
const CLOSING_BRACKET = 0x5d
const CLOSING_BRACE = 0x7d
const SPACE = 0x20

/** The bytes of a file that are in view, in the two forms that reading them needs. */
export interface TokenSource {
  view: DataView
  buffer: Buffer
}

/** The value of a token, or `undefined` if the bytes are none. */
type Parse = (buffer: Buffer, start: number, end: number) => unknown

/**
 * Reads a record's simple values straight from bytes. They are its leaves, numbered in the order of the text. Logs
 * say the same few thousand things over and over, so it remembers what each token meant.
 */
export class TokenReader {
  /** A plain number as it is, which is never negative, or else minus the place of a token's entry. */
  readonly #leaves: Float64Array
  /** The places of entries, by their hashes. An empty slot leads to an entry of no length. */
  readonly #slots = new Int32Array(SLOTS)
  readonly #memory = new DataView(new ArrayBuffer(MEMORY_BYTES))
  #used = BYTES
  readonly #values: unknown[] = []
  readonly #parse: Parse

  constructor(maxLeaves: number, parse: Parse = parseToken) {
    this.#parse = parse
    this.#leaves = new Float64Array(maxLeaves)
  }

  /** Starting afresh when full is cheaper than tracking use. */
  startRecord(): void {
    if (this.#used < MEMORY_BYTES / 2) return
    this.#slots.fill(0)
    this.#values.length = 0
    this.#used = BYTES
  }

  /** Reads the value at `start` as that leaf. Answers where it ends, or `NO_VALUE` if none does before `limit`. */
  read(leaf: number, source: TokenSource, start: number, limit: number): number {
    if (start >= limit) return NO_VALUE
    const first = source.view.getUint8(start)
    if (first === QUOTE) return this.#readString(leaf, source, start, limit)
    if (first === OPENING_BRACKET) return this.#readList(leaf, source, start, limit)
    const end = this.#readDecimal(leaf, source.view, start, limit)
    return end === NO_VALUE ? this.#readWord(leaf, source, start, limit) : end
  }

  /** Like `read`, for a cell of CSV in a line that ends at `limit`. */
  readCell(leaf: number, source: TokenSource, start: number, limit: number, separator: number): number {
    const { buffer } = source
    let digits = 0
    let at = start
    for (; at < limit && isDigit(buffer[at] as number); at++)
      digits = digits * 10 + ((buffer[at] as number) - ZERO)
    if (
      at - start >= TIME_DIGITS &&
      at - start <= EXACT_DIGITS &&
      buffer[start] !== ZERO &&
      (at === limit || buffer[at] === separator)
    ) {
      this.#leaves[leaf] = digits
      return at
    }
    let hash = digits | 0
    for (let isQuoted = false; at < limit; at++) {
      const byte = buffer[at] as number
      if (byte === QUOTE) isQuoted = !isQuoted
      else if (byte === separator && !isQuoted) break
      hash = (Math.imul(hash, 31) + byte) | 0
    }
    return this.#recall(leaf, source, start, at, mix(hash, 0))
  }

  valueAt(leaf: number): unknown {
    const number = this.#leaves[leaf] as number
    return number >= 0 ? number : this.#values[this.#memory.getInt32(VALUE - number, true)]
  }

  /** The code that was last noted for the leaf's token if that was for this list, or else 0. */
  codeAt(leaf: number, list: number): number {
    const entry = -(this.#leaves[leaf] as number)
    if (entry <= 0 || this.#memory.getInt32(entry + LIST, true) !== list) return 0
    return this.#memory.getInt32(entry + CODE, true)
  }

  noteCode(leaf: number, list: number, code: number): void {
    const entry = -(this.#leaves[leaf] as number)
    if (entry <= 0) return
    this.#memory.setInt32(entry + LIST, list, true)
    this.#memory.setInt32(entry + CODE, code, true)
  }

  /** Goes four bytes at a time, to the next quote or backslash. */
  #readString(leaf: number, source: TokenSource, start: number, limit: number): number {
    const { view } = source
    let hash = 0
    for (let at = start + 1; at < limit; ) {
      const word = at + 4 <= limit ? view.getInt32(at, true) : source.buffer.readUIntLE(at, limit - at)
      const stops = marksOf(word, QUOTE) | marksOf(word, BACKSLASH)
      if (stops === 0) {
        hash = mix(hash, word)
        at += 4
        continue
      }
      const firstStop = stops & -stops
      hash = mix(hash, word & (firstStop - 1))
      at += (31 - Math.clz32(firstStop)) >> 3
      if (view.getUint8(at) === QUOTE) return this.#recall(leaf, source, start, at + 1, hash)
      at += 2
    }
    return NO_VALUE
  }

  /** Numbers rarely repeat, so the plain ones are worked out and not remembered. */
  #readDecimal(leaf: number, view: DataView, start: number, limit: number): number {
    let digits = 0
    let point = -1
    let at = start
    for (; at < limit; at++) {
      const byte = view.getUint8(at)
      if (isDigit(byte)) digits = digits * 10 + (byte - ZERO)
      else if (byte === POINT && point < 0) point = at
      else if (endsWord(byte)) break
      else return NO_VALUE
    }
    const whole = (point < 0 ? at : point) - start
    const decimals = point < 0 ? 0 : at - point - 1
    const hasLeadingZero = whole > 1 && view.getUint8(start) === ZERO
    if (whole === 0 || point === at - 1 || hasLeadingZero || whole + decimals > EXACT_DIGITS) return NO_VALUE
    this.#leaves[leaf] = decimals === 0 ? digits : digits / (POWERS_OF_TEN[decimals] as number)
    return at
  }

  #readWord(leaf: number, source: TokenSource, start: number, limit: number): number {
    const { view } = source
    let hash = 0
    let at = start
    const stop = Math.min(limit, start + MAX_WORD_BYTES)
    for (; at < stop && !endsWord(view.getUint8(at)); at++) hash = mix(hash, view.getUint8(at))
    return at > start ? this.#recall(leaf, source, start, at, hash) : NO_VALUE
  }

  /** Takes the first closing bracket for the list's end. If it is not, what lies before it does not parse. */
  #readList(leaf: number, source: TokenSource, start: number, limit: number): number {
    const stop = Math.min(limit, start + MAX_LIST_BYTES)
    for (let at = start, hash = 0; at < stop; at++) {
      const byte = source.view.getUint8(at)
      if (byte === CLOSING_BRACKET) return this.#recall(leaf, source, start, at + 1, hash)
      hash = mix(hash, byte)
    }
    return NO_VALUE
  }

  #recall(leaf: number, source: TokenSource, start: number, end: number, hash: number): number {
    // An entry notes one code, so a text that stands under two keys should have two entries.
    const slot = (hash + leaf) & (SLOTS - 1)
    const entry = this.#slots[slot] as number
    const isKnown =
      entry !== 0 &&
      this.#memory.getInt32(entry + LENGTH, true) === end - start &&
      isSame(source.view, start, this.#memory, entry + BYTES, end - start)
    if (!isKnown && !this.#remember(slot, source, start, end)) return NO_VALUE
    this.#leaves[leaf] = -(this.#slots[slot] as number)
    return end
  }

  /** A token takes its slot from any other. Fails if the bytes are no value, or there is no room. */
  #remember(slot: number, { buffer }: TokenSource, start: number, end: number): boolean {
    const memory = this.#memory
    const entry = this.#used
    if (entry + BYTES + end - start > MEMORY_BYTES) return false
    const value = this.#parse(buffer, start, end)
    if (value === undefined) return false
    memory.setInt32(entry + LENGTH, end - start, true)
    memory.setInt32(entry + VALUE, this.#values.push(value) - 1, true)
    memory.setInt32(entry + CODE, 0, true)
    for (let i = 0; i < end - start; i++) memory.setUint8(entry + BYTES + i, buffer[start + i] as number)
    this.#slots[slot] = entry
    this.#used = entry + BYTES + end - start
    return true
  }
}

function parseToken(buffer: Buffer, start: number, end: number): unknown {
  return isPlainString(buffer, start, end)
    ? buffer.toString('latin1', start + 1, end - 1)
    : parseSimpleValue(buffer.toString('latin1', start, end))
}

/** Whether the bytes between its quotes are its text. */
function isPlainString(buffer: Buffer, start: number, end: number): boolean {
  for (let at = start + 1; at < end - 1; at++) {
    const byte = buffer[at] as number
    if (byte < SPACE || byte > 0x7f || byte === BACKSLASH) return false
  }
  return buffer[start] === QUOTE
}

/**
 * Compares eight bytes at a time, as doubles. No token has a NUL, so `b` never reads as a zero of either
 * sign. The rare bytes that read as NaN differ from themselves, which only sends them down the slow path.
 */
export function isSame(
  a: DataView,
  startOfA: number,
  b: DataView,
  startOfB: number,
  length: number,
): boolean {
  if (length < 8) {
    for (let i = 0; i < length; i++) if (a.getUint8(startOfA + i) !== b.getUint8(startOfB + i)) return false
    return true
  }
  const last = length - 8
  for (let i = 0; i < last; i += 8) {
    if (a.getFloat64(startOfA + i, true) !== b.getFloat64(startOfB + i, true)) return false
  }
  return a.getFloat64(startOfA + last, true) === b.getFloat64(startOfB + last, true)
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9
}

function endsWord(byte: number): boolean {
  return byte === COMMA || byte === CLOSING_BRACE || byte <= SPACE
}

/**
 * Sets the top bit of the first byte of `word` that equals `byte`, and of none before it. The XOR makes that
 * byte zero, and only a zero byte gains its top bit by losing one.
 */
function marksOf(word: number, byte: number): number {
  const rest = word ^ (byte * 0x01010101)
  return (rest - 0x01010101) & ~rest & 0x80808080
}

function mix(hash: number, bytes: number): number {
  const mixed = Math.imul(hash ^ bytes, 0x9e3779b1)
  return mixed ^ (mixed >>> 15)
}
