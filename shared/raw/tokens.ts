import { parseScalar, type Scalar } from './parse.ts'

const SLOTS = 2 ** 17
const MEMORY_BYTES = 4 * 2 ** 20
const MAX_REMEMBERED_BYTES = 512
/** A double holds any whole number of this many digits, and dividing two of those rounds correctly. */
const EXACT_DIGITS = 15
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, exponent) => Number(`1e${exponent}`))

const QUOTE = 0x22
const COMMA = 0x2c
const POINT = 0x2e
const ZERO = 0x30
const BACKSLASH = 0x5c
const CLOSING_BRACE = 0x7d
const SPACE = 0x20

/** The same bytes twice: to read numbers from, and held one to a character. */
export interface Source {
  view: DataView
  bytes: string
}

/**
 * Reads JSON scalars straight from bytes. Logs say the same few thousand things over and over, so it remembers
 * what each run of bytes meant. A repeat then costs no parsing and no memory, and gives the very same string,
 * which every later lookup finds at once.
 */
export class TokenReader {
  /** Just past the last token read. */
  end = 0
  /** For each slot, where its token's bytes are remembered, and how many they are. */
  readonly #places = new Int32Array(2 * SLOTS)
  readonly #values = new Array<Scalar>(SLOTS).fill(null)
  readonly #memory = new DataView(new ArrayBuffer(MEMORY_BYTES))
  #used = 0

  /** The scalar at `start`, or `undefined` if none stands there and ends before `limit`. */
  read(source: Source, start: number, limit: number): Scalar | undefined {
    const { view } = source
    if (start >= limit) return undefined
    if (view.getUint8(start) === QUOTE) return this.#readString(source, start, limit)
    return this.#readDecimal(view, start, limit) ?? this.#readWord(source, start, limit)
  }

  #readString(source: Source, start: number, limit: number): Scalar | undefined {
    const { view } = source
    let hash = 0
    for (let at = start + 1; at < limit; ) {
      // Four bytes at a time, while none of them needs a look.
      for (; at + 4 < limit; at += 4) {
        const word = view.getInt32(at, true)
        if (holdsByte(word, QUOTE) || holdsByte(word, BACKSLASH)) break
        hash = mix(hash, word)
      }
      for (; at < limit; at++) {
        const byte = view.getUint8(at)
        if (byte === QUOTE) return this.#recall(source, start, at + 1, hash)
        if (byte === BACKSLASH) break
        hash = mix(hash, byte)
      }
      at += 2
    }
    return undefined
  }

  /** Numbers rarely repeat, so the plain ones are worked out and not remembered. */
  #readDecimal(view: DataView, start: number, limit: number): number | undefined {
    let digits = 0
    let point = -1
    let at = start
    for (; at < limit; at++) {
      const byte = view.getUint8(at)
      if (byte >= ZERO && byte <= ZERO + 9) digits = digits * 10 + (byte - ZERO)
      else if (byte === POINT && point < 0) point = at
      else if (endsWord(byte)) break
      else return undefined
    }
    const whole = (point < 0 ? at : point) - start
    const decimals = point < 0 ? 0 : at - point - 1
    const hasLeadingZero = whole > 1 && view.getUint8(start) === ZERO
    if (whole === 0 || point === at - 1 || hasLeadingZero || whole + decimals > EXACT_DIGITS) return undefined
    this.end = at
    return decimals === 0 ? digits : digits / (POWERS_OF_TEN[decimals] as number)
  }

  #readWord(source: Source, start: number, limit: number): Scalar | undefined {
    const { view } = source
    let hash = 0
    let at = start
    for (; at < limit && !endsWord(view.getUint8(at)); at++) hash = mix(hash, view.getUint8(at))
    return at > start ? this.#recall(source, start, at, hash) : undefined
  }

  #recall({ view, bytes }: Source, start: number, end: number, hash: number): Scalar | undefined {
    this.end = end
    const slot = hash & (SLOTS - 1)
    const length = end - start
    const place = this.#places[2 * slot] as number
    if (this.#places[2 * slot + 1] === length && isSame(view, start, this.#memory, place, length)) {
      return this.#values[slot]
    }
    const value = parseScalar(bytes.slice(start, end))
    if (value !== undefined && length <= MAX_REMEMBERED_BYTES)
      this.#remember(slot, view, start, length, value)
    return value
  }

  /** A token takes its slot from any other. Starting afresh when full is cheaper than tracking use. */
  #remember(slot: number, view: DataView, start: number, length: number, value: Scalar): void {
    if (this.#used + length > MEMORY_BYTES) {
      this.#places.fill(0)
      this.#used = 0
    }
    this.#places[2 * slot] = this.#used
    this.#places[2 * slot + 1] = length
    this.#values[slot] = value
    for (let i = 0; i < length; i++) this.#memory.setUint8(this.#used++, view.getUint8(start + i))
  }
}

export function isSame(
  a: DataView,
  startOfA: number,
  b: DataView,
  startOfB: number,
  length: number,
): boolean {
  let i = 0
  for (; i + 4 <= length; i += 4)
    if (a.getInt32(startOfA + i, true) !== b.getInt32(startOfB + i, true)) return false
  for (; i < length; i++) if (a.getUint8(startOfA + i) !== b.getUint8(startOfB + i)) return false
  return true
}

function endsWord(byte: number): boolean {
  return byte === COMMA || byte === CLOSING_BRACE || byte <= SPACE
}

/** The XOR makes that byte zero, and only a zero byte gains its top bit by losing one. */
function holdsByte(word: number, byte: number): boolean {
  const rest = word ^ (byte * 0x01010101)
  return ((rest - 0x01010101) & ~rest & 0x80808080) !== 0
}

function mix(hash: number, bytes: number): number {
  const mixed = Math.imul(hash ^ bytes, 0x9e3779b1)
  return mixed ^ (mixed >>> 15)
}
