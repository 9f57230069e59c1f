import { isUtf8 } from 'node:buffer'
import type { ColumnsBuilder } from '../columns/builder.ts'
import { Unusable } from '../values/convert.ts'
import type { Plan } from './fields.ts'
import { type Rejection, rejection, SHOWN_BYTES } from './json/broken.ts'
import { decode, isInOtherCodePage } from './json/encoding.ts'
import type { Limits } from './json/limits.ts'
import type { TopObject } from './json/parse.ts'
import type { Found } from './json/split.ts'
import { type Pieces, piecesOf } from './pieces.ts'
import { FileProfile } from './profile.ts'
import type { RecordCleaner } from './records.ts'

export const MAX_PORTION_ITEMS = 1024

/** Where a file's records go, in the file's order. */
export interface Sink {
  /** Its first columns are those of the cleaner's schema. */
  draft: ColumnsBuilder
  /** Called while the draft holds a record, which comes from that object of the file and its first line. */
  accept(line: number, object: TopObject): void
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
  #plan: Plan | undefined
  #checked: Found | undefined
  #offset = 0
  /** While this holds, no record's encoding needs a closer look. */
  #isUtf8 = true

  constructor(cleaner: RecordCleaner, limits: Limits, sink: Sink) {
    this.profile = new FileProfile(cleaner)
    this.#cleaner = cleaner
    this.#sink = sink
    this.#limits = limits
  }

  /**
   * Whatever is wrong with the bytes becomes a rejection. An error from `chunks` is thrown as it is, so that
   * the caller can try again.
   */
  async *read(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Portion> {
    const { fields } = this.#cleaner
    for await (const [pieces, block] of piecesOf(chunks, this.#limits, (key) => fields.knows(key))) {
      this.#isUtf8 &&= !block || isUtf8(block)
      for (let portion = this.#next(pieces); portion; portion = this.#next(pieces)) yield portion
    }
  }

  /** Null when the splitter has nothing more in view. */
  #next(splitter: Pieces): Portion | null {
    let piece = splitter.next()
    if (!piece) return null
    const portion: Portion = { rejections: [], bytes: 0 }
    for (let count = 1; piece; count++) {
      if ('reason' in piece) portion.rejections.push(piece)
      else if (this.#cleaner.rules.unwrap) this.#unwrap(piece, portion)
      else this.#add(piece.object, piece, portion)
      piece = count < MAX_PORTION_ITEMS ? splitter.next() : null
    }
    portion.bytes = splitter.offset - this.#offset
    this.#offset = splitter.offset
    return portion
  }

  #unwrap(found: Found, portion: Portion): void {
    this.#cleaner.unwrapper.each(found.object, (object) => this.#add(object, found, portion))
  }

  #add(object: TopObject | Unusable, found: Found, portion: Portion): void {
    const problem = object instanceof Unusable ? object : this.#accept(object, found)
    if (!problem) return
    const { line, buffer, start, end } = found
    portion.rejections.push(
      rejection(
        line,
        problem.why,
        decode(buffer.toString('latin1', start, Math.min(end, start + SHOWN_BYTES))),
      ),
    )
  }

  #accept(object: TopObject, found: Found): Unusable | null {
    const { draft } = this.#sink
    const plan = this.#cleaner.fields.planFor(object)
    if (plan !== this.#plan) this.profile.noteKeys(object, plan)
    this.#plan = plan
    const problem = this.#cleaner.clean(object, plan, draft)
    if (problem) return problem
    this.profile.noteRecord(draft, object, plan)
    this.#sink.accept(found.line, found.object)
    if (this.#isUtf8) return null
    // A batch gives many records, and is looked at once.
    if (
      found !== this.#checked &&
      isInOtherCodePage(found.buffer.toString('latin1', found.start, found.end))
    ) {
      this.profile.noteOtherCodePage()
    }
    this.#checked = found
    return null
  }
}
