import { ByteQueue } from './queue.ts'

/** How much of what was already read stays in view. */
export const LOOK_BEHIND = 256

/**
 * The part of a file that is in view, and a position in it. Bytes are held one to a character: JSON's
 * punctuation is the same in UTF-8 and Windows-1252, so records can be found first and decoded after.
 */
export class Window {
  bytes = ''
  /** The same bytes. */
  view: DataView = new DataView(new ArrayBuffer(0))
  at = 0
  /** The line of `at`, from 1. */
  line = 1
  readonly #queue = new ByteQueue()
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
    const { bytes } = this.#queue
    this.bytes = bytes.toString('latin1')
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    this.at -= drop
    this.#dropped += drop
    this.#nextLf = this.#nextCr = -1
  }

  end(): void {
    this.#ended = true
  }

  /** Whatever starts before here has its full look-ahead in view, so no reader ever meets half a record. */
  get horizon(): number {
    return this.#ended ? this.bytes.length : this.bytes.length - this.#lookAhead
  }

  get exhausted(): boolean {
    return this.#ended && this.at === this.bytes.length
  }

  /** The position, counted from the start of the file. */
  get offset(): number {
    return this.#dropped + this.at
  }

  /** The next line break, or the end of the view. */
  lineEnd(): number {
    if (this.#nextLf < this.at) this.#nextLf = this.#find('\n')
    if (this.#nextCr < this.at) this.#nextCr = this.#find('\r')
    return Math.min(this.#nextLf, this.#nextCr)
  }

  moveTo(target: number): void {
    for (let end = this.lineEnd(); end < target; end = this.lineEnd()) {
      if (end === this.#nextLf || end + 1 !== this.#nextLf) this.line++ // CRLF counts once
      this.at = end + 1
    }
    this.at = target
  }

  #find(char: string): number {
    const found = this.bytes.indexOf(char, this.at)
    return found < 0 ? this.bytes.length : found
  }
}

/** Where the sticky `pattern` ends if it matches at `at`, or else -1. */
export function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at
  return pattern.test(text) ? pattern.lastIndex : -1
}
