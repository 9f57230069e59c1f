import type { Limits } from './limits.ts'
import { isSimpleValue, JsonObject, type Member, type Scan } from './parse.ts'
import { type Shape, ShapedObject } from './shapes.ts'
import { isSame, MAX_LIST_BYTES, NO_VALUE, TokenReader, type TokenSource } from './tokens.ts'

const MAX_LAYOUTS = 8
const MAX_LAYOUT_BYTES = 16 * 2 ** 10
/** As in `"":0,`. */
const MIN_MEMBER_BYTES = 5
/** Once the list is full, few new layouts are learnt. If every record differs, learning only costs time. */
const LEARN_ONE_IN = 16

/** All of a record but its strings, numbers, literals and lists. */
export class Layout {
  /** The record that it has just matched. */
  readonly object: ShapedObject
  readonly depth: number
  readonly lineBreaks: number
  /** Just past the record. */
  end = 0
  /** What stands before each value and after the last, end to end. */
  readonly #frame: DataView
  /** The length of each of those pieces. */
  readonly #lengths: Int32Array
  readonly #tokens: TokenReader

  constructor(shape: Shape, depth: number, pieces: readonly string[], tokens: TokenReader) {
    this.object = new ShapedObject(shape, tokens)
    this.depth = depth
    this.lineBreaks = pieces.flatMap((piece) => piece.match(/\r\n?|\n/g) ?? []).length
    this.#frame = new DataView(new Uint8Array(Buffer.from(pieces.join(''), 'latin1')).buffer)
    this.#lengths = Int32Array.from(pieces, (piece) => piece.length)
    this.#tokens = tokens
  }

  matches(source: TokenSource, start: number, limit: number): boolean {
    const lengths = this.#lengths
    for (let leaf = 0, at = start, inFrame = 0; at !== NO_VALUE; leaf++) {
      const length = lengths[leaf] as number
      if (at + length > limit || !isSame(source.view, at, this.#frame, inFrame, length)) return false
      this.end = at + length
      if (leaf === lengths.length - 1) return true
      at = this.#tokens.read(leaf, source, at + length, limit)
      inFrame += length
    }
    return false
  }
}

/**
 * The fast path. A program writes its records alike, so most differ from an earlier one only in their values.
 * Such a record is valid JSON if each value is, and needs no scan. The answers never depend on what was learnt.
 */
export class Layouts {
  readonly #tokens = new TokenReader(Math.ceil(MAX_LAYOUT_BYTES / MIN_MEMBER_BYTES))
  readonly #known: Layout[] = []
  #misses = 0

  /** The object at `start`, if it has a known layout and keeps within the limits. */
  read(source: TokenSource, start: number, { recordBytes, depth }: Limits): Layout | null {
    const limit = Math.min(source.buffer.length, start + recordBytes)
    this.#tokens.startRecord()
    for (const layout of this.#known) {
      // Any value may be a list, which is one level more.
      if (layout.depth < depth && layout.matches(source, start, limit)) return layout
    }
    return null
  }

  /** Learns the layout of an object that `read` declined. */
  learn(bytes: string, start: number, { members, end, depth }: Scan, object: JsonObject): void {
    if (this.#known.length === MAX_LAYOUTS && ++this.#misses % LEARN_ONE_IN !== 0) return
    if (end - start > MAX_LAYOUT_BYTES || members.some((member) => needsScan(bytes, member))) return
    const leaves = leavesOf(members)
    const pieces = leaves.map(({ valueStart }, i) =>
      bytes.slice(leaves[i - 1]?.valueEnd ?? start, valueStart),
    )
    pieces.push(bytes.slice(leaves.at(-1)?.valueEnd ?? start, end))
    this.#known.unshift(new Layout(shapeOf(object, leaves.keys()), depth, pieces, this.#tokens))
    this.#known.splice(MAX_LAYOUTS)
  }
}

/** Whether a member holds, at any depth, a list that `TokenReader` cannot read. */
function needsScan(bytes: string, { valueStart, valueEnd, members }: Member): boolean {
  if (members) return members.some((member) => needsScan(bytes, member))
  if (bytes[valueStart] !== '[') return false
  return valueEnd - valueStart > MAX_LIST_BYTES || !isSimpleValue(bytes.slice(valueStart, valueEnd))
}

/** The members, at any depth, whose values are not objects. */
function leavesOf(members: Member[]): Member[] {
  return members.flatMap((member) => (member.members ? leavesOf(member.members) : member))
}

/** Deals out the numbers of the leaves, in the order of the text. */
function shapeOf({ keys, values }: JsonObject, leaves: Iterator<number>): Shape {
  const members = values.map((value) =>
    value instanceof JsonObject ? shapeOf(value, leaves) : leaves.next().value,
  )
  return { keys, members }
}
