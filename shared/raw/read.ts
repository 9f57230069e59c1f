import { isUtf8 } from 'node:buffer'
import type { ColumnsBuilder } from '../columns/builder.ts'
import type { Plan } from './fields.ts'
import { type Rejection, rejection } from './json/broken.ts'
import { contentOf } from './json/content.ts'
import { decode, isInOtherCodePage } from './json/encoding.ts'
import type { Limits } from './json/limits.ts'
import { type Found, Splitter } from './json/split.ts'
import { FileProfile } from './profile.ts'
import type { RecordCleaner } from './records.ts'

export const MAX_PORTION_ITEMS = 1024

/** Where a file's records go, in the file's order. */
export interface Sink {
  /** Its first columns are those of the cleaner's schema. */
  draft: ColumnsBuilder
  /** Called while the draft holds a record, which starts on that line. */
  accept(line: number): void
}

/** What else a stretch of a raw file held, once its records are in the sink. */
export interface Portion {
  rejections: Rejection[]
  /** About how many unpacked bytes the stretch took, so that a caller can bound what it holds. */
  bytes: number
}

/** Turns one raw file's bytes into cleaned records. */
export class RecordReader {
  readonly profile: FileProfile
  readonly #cleaner: RecordCleaner
  readonly #sink: Sink
  readonly #limits: Limits
  readonly #splitter: Splitter
  #plan: Plan | undefined
  #offset = 0
  /** While this holds, no record's encoding needs a closer look. */
  #isUtf8 = true

  constructor(cleaner: RecordCleaner, limits: Limits, sink: Sink) {
    this.profile = new FileProfile(cleaner)
    this.#cleaner = cleaner
    this.#sink = sink
    this.#limits = limits
    this.#splitter = new Splitter(limits)
  }

  /**
   * Whatever is wrong with the bytes becomes a rejection. An error from `chunks` is thrown as it is, so that
   * the caller can try again.
   */
  async *read(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Portion> {
    let refusal: string | undefined
    const refuse = (reason: string): void => {
      refusal ??= reason
    }
    for await (const block of contentOf(chunks, this.#limits, refuse)) {
      this.#isUtf8 &&= isUtf8(block)
      this.#splitter.append(block)
      for (let portion = this.#next(); portion; portion = this.#next()) yield portion
    }
    this.#splitter.end(refusal)
    for (let portion = this.#next(); portion; portion = this.#next()) yield portion
  }

  /** Null when the splitter has nothing more in view. */
  #next(): Portion | null {
    const splitter = this.#splitter
    let piece = splitter.next()
    if (!piece) return null
    const portion: Portion = { rejections: [], bytes: 0 }
    for (let count = 1; piece; count++) {
      if ('reason' in piece) portion.rejections.push(piece)
      else this.#add(piece, portion)
      piece = count < MAX_PORTION_ITEMS ? splitter.next() : null
    }
    portion.bytes = splitter.offset - this.#offset
    this.#offset = splitter.offset
    return portion
  }

  #add({ object, line, buffer, start, end }: Found, portion: Portion): void {
    const { fields } = this.#cleaner
    const plan = fields.planFor(object)
    if (plan !== this.#plan) this.profile.noteKeys(object, plan)
    this.#plan = plan
    const problem = this.#cleaner.clean(object, plan, this.#sink.draft)
    if (problem) {
      portion.rejections.push(rejection(line, problem.why, decode(buffer.toString('latin1', start, end))))
      return
    }
    this.profile.noteRecord(this.#sink.draft)
    this.#sink.accept(line)
    if (!this.#isUtf8 && isInOtherCodePage(buffer.toString('latin1', start, end)))
      this.profile.noteOtherCodePage()
    for (const key of fields.unusable) this.profile.noteUnusable(key)
  }
}
