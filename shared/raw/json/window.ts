/** How much of what was already read stays in view. */
export const LOOK_BEHIND = 256

const LF = 0x0a
const CR = 0x0d

/**
 * The part of a file that is in view, and a position in it. Bytes are held one to a character: JSON's
 * punctuation is the same in UTF-8 and Windows-1252, so records can be found first and decoded after.
 */
export class Window {
  buffer: Buffer = Buffer.alloc(0)
  view: DataView = new DataView(this.buffer.buffer)
  at = 0
  /** The line of `at`, from 1. */
  line = 1
  readonly #queue = new ByteQueue()
  #bytes: string | null = null
  #ended = false
  #dropped = 0
  #nextLf = -1
  #nextCr = -1
  readonly #lookAhead: number

  constructor(lookAhead: number) {
    this.#lookAhead = lookAhead
  }

  append(block: Buffer): void {
    const drop = Math.max(0, this.at - LOOK_BEHIND)
    this.#queue.drop(drop)
    this.#queue.push(block)
    this.buffer = this.#queue.bytes
    this.view = new DataView(this.buffer.buffer, this.buffer.byteOffset, this.buffer.length)
    this.#bytes = null
    this.at -= drop
    this.#dropped += drop
    this.#nextLf = this.#nextCr = -1
  }

  end(): void {
    this.#ended = true
  }

  /** Made only when it is asked for, which the fast path never does. */
  get bytes(): string {
    this.#bytes ??= this.buffer.toString('latin1')
    return this.#bytes
  }

  /** Whatever starts before here has its full look-ahead in view, so no reader ever meets half a record. */
  get horizon(): number {
    return this.#ended ? this.buffer.length : this.buffer.length - this.#lookAhead
  }

  get exhausted(): boolean {
    return this.#ended && this.at === this.buffer.length
  }

  /** The position, counted from the start of the file. */
  get offset(): number {
    return this.#dropped + this.at
  }

  moveTo(target: number): void {
    for (let end = this.lineEnd(); end < target; end = this.lineEnd()) {
      if (end === this.#nextLf || end + 1 !== this.#nextLf) this.line++ // CRLF counts once
      this.at = end + 1
    }
    this.at = target
  }

  /** Like `moveTo`, for a record whose line breaks are counted already. Passes its line's end too. */
  passRecord(end: number, lineBreaks: number): void {
    const lineEnd = this.buffer[end] === CR ? end + 1 : end
    const endsLine = this.buffer[lineEnd] === LF
    this.at = endsLine ? lineEnd + 1 : end
    this.line += lineBreaks + Number(endsLine)
  }

  /** The next line break, or the end of the view. */
  lineEnd(): number {
    if (this.#nextLf < this.at) this.#nextLf = this.#find(LF)
    if (this.#nextCr < this.at) this.#nextCr = this.#find(CR)
    return Math.min(this.#nextLf, this.#nextCr)
  }

  #find(byte: number): number {
    const found = this.buffer.indexOf(byte, this.at)
    return found < 0 ? this.buffer.length : found
  }
}

/** Where the sticky `pattern` ends if it matches at `at`, or else -1. */
export function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at
  return pattern.test(text) ? pattern.lastIndex : -1
}

const NOTHING = Buffer.alloc(0)

/** Bytes that come in at the back and leave at the front, in memory that is used again and again. */
export class ByteQueue {
  length = 0
  #memory: Buffer = NOTHING

  /** Valid until the queue next changes. */
  get bytes(): Buffer {
    return this.#memory.subarray(0, this.length)
  }

  push(bytes: Uint8Array): void {
    const length = this.length + bytes.length
    if (length > this.#memory.length) {
      const larger = Buffer.allocUnsafe(Math.max(length, this.#memory.length * 2))
      this.#memory.copy(larger, 0, 0, this.length)
      this.#memory = larger
    }
    this.#memory.set(bytes, this.length)
    this.length = length
  }

  drop(count: number): void {
    this.#memory.copyWithin(0, count, this.length)
    this.length -= count
  }
}
