import { type Rejection, rejection } from '../json/broken.ts'
import { decode } from '../json/encoding.ts'
import { type Limits, sizeInWords } from '../json/limits.ts'
import { JsonObject, type TopObject } from '../json/parse.ts'
import { ShapedObject } from '../json/shapes.ts'
import type { Found } from '../json/split.ts'
import { NO_VALUE, TokenReader } from '../json/tokens.ts'
import { Window } from '../json/window.ts'
import { cellsOf, parseCell, valueOfCell } from './cells.ts'
import type { Header } from './header.ts'

/** Wider rows take the slow path. */
const MAX_FAST_CELLS = 4096
const QUOTE = 0x22
const LINE_END_BYTES = 2

/** Shared by all files, and made for the first. */
let sharedTokens: TokenReader | undefined

/**
 * Cuts CSV into records. The library reads any row, one at a time, so that a broken one costs only its line.
 * As for JSON, a fast path takes the regular rows: it looks their cells up by their bytes.
 */
export class CsvSplitter {
  readonly #window: Window
  readonly #limits: Limits
  readonly #header: Header
  readonly #row: ShapedObject
  /** The places of the columns that have names. */
  readonly #named: number[]
  /** Lines before this one are passed over. */
  #firstLine: number
  #cutShort: string | undefined

  constructor(header: Header, limits: Limits) {
    const { names, separator, line } = header
    this.#window = new Window(limits.recordBytes + LINE_END_BYTES)
    this.#limits = limits
    this.#header = header
    this.#firstLine = line + 1
    this.#named = names.flatMap((name, i) => (name ? i : []))
    sharedTokens ??= new TokenReader(MAX_FAST_CELLS, parseCell)
    this.#row = new ShapedObject(
      { keys: names.filter(Boolean), members: this.#named, separator },
      sharedTokens,
    )
  }

  get offset(): number {
    return this.#window.offset
  }

  append(block: Buffer): void {
    this.#window.append(block)
  }

  end(cutShort: string | undefined): void {
    this.#window.end()
    this.#cutShort = cutShort
  }

  next(): Found | Rejection | null {
    const window = this.#window
    while (window.at < window.horizon) {
      const end = window.lineEnd()
      if (window.line < this.#firstLine || end === window.at) this.#pass(end)
      else {
        const piece = this.#readRow(end)
        if (piece) return piece
      }
    }
    const reason = window.exhausted && this.#cutShort
    if (reason) this.#cutShort = undefined
    return reason ? rejection(window.line, reason, '') : null
  }

  #readRow(lineEnd: number): Found | Rejection | null {
    const { buffer, at: start, line } = this.#window
    const { recordBytes } = this.#limits
    let end = lineEnd
    let object: TopObject | string = this.#row
    if (end - start > recordBytes) object = `the row is larger than the limit of ${sizeInWords(recordBytes)}`
    else if (this.#cutShort && end === buffer.length) [object, this.#cutShort] = [this.#cutShort, undefined]
    else if (!this.#readRegular(start, end)) {
      end = this.#endOfQuotes(start, lineEnd)
      object = this.#parse(start, end)
      if (typeof object === 'string' && end !== lineEnd)
        [object, end] = [this.#parse(start, lineEnd), lineEnd]
    }
    this.#firstLine = line + 1
    if (end !== lineEnd) this.#window.moveTo(end)
    this.#pass(end)
    if (typeof object === 'string')
      return rejection(line, object, decode(buffer.toString('latin1', start, end)))
    return holdsNoData(object) ? null : { line, buffer, start, end, object }
  }

  /** Moves past a line's end. A line that is too long may end out of view, or between its CR and LF. */
  #pass(end: number): void {
    const window = this.#window
    if (end + LINE_END_BYTES > window.buffer.length && window.horizon < window.buffer.length)
      window.at = window.horizon
    else if (window.buffer[end] === 0x0d && window.buffer[end + 1] !== 0x0a) window.moveTo(end + 1)
    else window.passRecord(end, 0)
  }

  #readRegular(start: number, end: number): boolean {
    const { tokens } = this.#row
    const { length } = this.#header.names
    if (length > MAX_FAST_CELLS) return false
    const separator = this.#header.separator.charCodeAt(0)
    tokens.startRecord()
    let at = start - 1
    for (let cell = 0; cell < length; cell++) {
      if (at === end) return false
      at = tokens.readCell(cell, this.#window, at + 1, end, separator)
      if (at === NO_VALUE) return false
    }
    return at === end
  }

  /** The first end of a line that no quote is open at, or `lineEnd` if none comes within the limit. */
  #endOfQuotes(start: number, lineEnd: number): number {
    const { buffer } = this.#window
    const limit = Math.min(buffer.length, start + this.#limits.recordBytes)
    let isOpen = false
    for (let at = start; at <= limit; at++) {
      const byte = buffer[at] ?? 0x0a
      if (byte === QUOTE) isOpen = !isOpen
      else if (!isOpen && (byte === 0x0a || byte === 0x0d)) return at
    }
    return lineEnd
  }

  /** A record, or why the row is none. */
  #parse(start: number, end: number): TopObject | string {
    const { names, separator } = this.#header
    const cells = cellsOf(this.#window.buffer.toString('latin1', start, end), separator)?.map(valueOfCell)
    if (!cells)
      return 'the row has a quote that is not closed, or one inside a quoted cell that is not doubled'
    const filled = cells.findLastIndex((cell) => cell !== '') + 1
    if (filled > names.length || (filled > 0 && cells.length <= (this.#named.at(-1) as number))) {
      const cause =
        filled > names.length ? 'a cell that holds the separator needs quotes' : 'it may be cut short'
      return `the row has ${cells.length} cells and the header ${names.length}; ${cause}`
    }
    const values = this.#named.map((place) => cells[place] ?? '')
    return Object.assign(new JsonObject(this.#row.keys, values), { separator })
  }
}

/** An empty row, or the header again, as in files that were joined. */
function holdsNoData(row: TopObject): boolean {
  const { keys } = row
  for (let i = 0; i < keys.length; i++) {
    const value = row.valueAt(i)
    if (value !== '') return value === keys[i] && keys.every((key, place) => row.valueAt(place) === key)
  }
  return true
}
