import { BrokenStretch, OBJECT_START, Recovery, type Rejection, rejection } from './broken.ts'
import { type Format, guessFormat, isBinary, notJson, pandasTableReason } from './formats.ts'
import { Layouts } from './layouts.ts'
import type { Limits } from './limits.ts'
import { parseScanned, type Scan, scanObject, type TopObject } from './parse.ts'
import { matchEnd, Window } from './window.ts'

/** An object in a file, with the line on which it starts and its place in `buffer`. */
export interface Found {
  line: number
  /** Valid until the next block is appended. */
  buffer: Buffer
  start: number
  end: number
  /** Valid until the next is asked for. */
  object: TopObject
}

/** White space, and what joining leaves: byte-order marks, Ctrl-Z, record and line separators, a literal `\n`. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: see above
const BLANKS = /(?:[\s\x1a\x1e]|\\[rn]|\xef\xbb\xbf|\xc2[\x85\xa0]|\xe2\x80[\x8b\xa8\xa9]){1,256}/y
const ARRAY_OF_OBJECTS = /\[(?=[\s[]{0,256}(?:[{\]]|\s{256}|$))/y
const SCALAR_ELEMENT = /(?:null|true|false|NaN|-?\d[\d.]{0,30}|"[^"\\\r\n]{0,256}")(?=\s{0,256}[,\]])/y
const BRACE_STARTS_LINE = /^[ \t[]{0,256}\{/m

/**
 * A time stamp or tag between the start of a line and an object. What is left of a broken record does not pass
 * for one: it has no braces, its brackets are closed, and its only quotes are those of syslog's `name="value"`.
 */
const PREFIX_PART = String.raw`[^{}[\]"'\0-\x08\n-\x1f]|="[^"{}\r\n]*"|\x1b\[[\d;]*m`
const LINE_PREFIX = new RegExp(
  String.raw`(?<=(?:^|[\r\n]|\xef\xbb\xbf)[ \t]{0,64})(?=[\w[<(\x1b][^{\r\n]{0,1000}\{)` +
    String.raw`(?:${PREFIX_PART}|\[(?:${PREFIX_PART})*\])+(?<=[ \t:|,;=\]>)-]|\dm)(?=\{)`,
  'y',
)
const END_OF_LINE = /[ \t]{0,256}(?:[\r\n]|$)/y
const END_OF_FILE = /\s{0,256}$/y

const OPENING_BRACE = 0x7b

/** How much more than the largest record is kept in view, for a line's prefix and for what follows the record. */
const MARGIN = 2048

/** Shared by all files, since a catalog may have one record in each. */
const layouts = new Layouts()

/** Cuts a file into its JSON objects and the stretches that are none, however they are packaged. */
export class Splitter {
  readonly #window: Window
  readonly #limits: Limits
  #skipping: { stretch: BrokenStretch; recovery: Recovery } | null = null
  /** What the file looks like if it opens without JSON; null once it has shown some; undefined at first. */
  #format: Format | null | undefined
  #unclosedArrayLine: number | null = null
  #afterComma = false
  #cutShort: string | undefined

  constructor(limits: Limits) {
    this.#window = new Window(limits.recordBytes + MARGIN)
    this.#limits = limits
  }

  /** How many bytes are done with. */
  get offset(): number {
    return this.#window.offset
  }

  append(block: Buffer): void {
    this.#window.append(block)
  }

  /** Nothing more will come. `cutShort` says why, if the file itself goes on. */
  end(cutShort: string | undefined): void {
    this.#window.end()
    this.#cutShort = cutShort
  }

  /** The next object or rejection, or null when there is none in view. */
  next(): Found | Rejection | null {
    const window = this.#window
    while (!this.#skipping && window.at < window.horizon) {
      const piece =
        window.buffer[window.at] === OPENING_BRACE ? this.#readObject() : this.#readBetweenObjects()
      if (piece) return piece
    }
    if (this.#skipping)
      return this.#skipping.recovery.advance() ? this.#endSkip(this.#skipping.stretch) : null
    return window.exhausted ? this.#rejectMissingEnd() : null
  }

  #readObject(): Found | Rejection | null {
    this.#format = null
    this.#afterComma = false
    const window = this.#window
    const limits = this.#limits
    const { buffer, at, line } = window
    const match = layouts.read(window, at, limits)
    if (match) {
      window.passRecord(match.end, match.lineBreaks)
      return { line, buffer, start: at, end: match.end, object: match.object }
    }

    const scan = scanObject(window.bytes, at, limits)
    const table = this.#tableReason(scan)
    if (scan.fault) return this.#startSkip(new BrokenStretch(window, scan, table))
    if (table) return this.#rejectUpTo(scan.end, new BrokenStretch(window, scan, table))
    const object = parseScanned(window.bytes, at, scan)
    layouts.learn(window.bytes, at, scan, object)
    window.moveTo(scan.end)
    return { line, buffer, start: at, end: scan.end, object }
  }

  /** Why the object at the window's position is no record, if it is a whole table. */
  #tableReason(scan: Scan): string | undefined {
    const { bytes, at, offset } = this.#window
    const isTooLarge = scan.fault !== null && scan.end - at === this.#limits.recordBytes
    if (scan.fault && !isTooLarge) return undefined
    const aloneInFile = offset === 0 && (isTooLarge || matchEnd(END_OF_FILE, bytes, scan.end) >= 0)
    return pandasTableReason(bytes, scan, aloneInFile)
  }

  #readBetweenObjects(): Rejection | null {
    const window = this.#window
    const { bytes, at } = window
    const blanksEnd = matchEnd(BLANKS, bytes, at)
    if (blanksEnd < 0) {
      if (bytes[at] === ',') this.#afterComma = true
      else if (bytes[at] === ']') this.#unclosedArrayLine = null
      else if (matchEnd(ARRAY_OF_OBJECTS, bytes, at) >= 0) this.#unclosedArrayLine = window.line
      else return this.#readStray()
    }
    window.moveTo(Math.max(blanksEnd, at + 1))
    return null
  }

  #readStray(): Rejection | null {
    const window = this.#window
    if (this.#format === undefined) {
      const ahead = window.bytes.slice(window.at, window.at + this.#limits.recordBytes)
      this.#format = showsJson(ahead) ? null : guessFormat(ahead)
    }
    if (!this.#format && this.#passPrefix()) return null
    const stretch = new BrokenStretch(window, null)
    const elementEnd =
      this.#afterComma && !this.#format ? matchEnd(SCALAR_ELEMENT, window.bytes, window.at) : -1
    this.#afterComma = false
    return elementEnd < 0 ? this.#startSkip(stretch) : this.#rejectUpTo(elementEnd, stretch)
  }

  /** Moves past a line's prefix, unless something follows its object, which may then be nested in a lost record. */
  #passPrefix(): boolean {
    const window = this.#window
    const start = matchEnd(LINE_PREFIX, window.bytes, window.at)
    if (start < 0) return false
    const object = layouts.read(window, start, this.#limits) ?? scanObject(window.bytes, start, this.#limits)
    const isBroken = 'fault' in object && object.fault !== null
    if (!isBroken && matchEnd(END_OF_LINE, window.bytes, object.end) < 0) return false
    window.moveTo(start)
    return true
  }

  #rejectUpTo(end: number, stretch: BrokenStretch): Rejection {
    this.#window.moveTo(end)
    return stretch.reject(this.#window.offset)
  }

  #startSkip(stretch: BrokenStretch): null {
    this.#skipping = { stretch, recovery: new Recovery(this.#window, this.#limits, !this.#format) }
    this.#unclosedArrayLine = null // its bracket may be among what is skipped
    return null
  }

  #endSkip(stretch: BrokenStretch): Rejection {
    const window = this.#window
    const format = this.#format
    this.#skipping = null
    if (window.exhausted && this.#cutShort) return stretch.reject(window.offset, this.#takeCutShort())
    if (!format) return stretch.reject(window.offset)
    const preamble = `all before the record on line ${window.line} looks like ${format.name}, not JSON`
    return stretch.reject(window.offset, window.exhausted ? notJson(format) : preamble)
  }

  #rejectMissingEnd(): Rejection | null {
    const arrayLine = this.#unclosedArrayLine
    this.#unclosedArrayLine = null
    const unclosed =
      arrayLine && `the array from line ${arrayLine} has no closing ], so the file may be cut short`
    const reason = this.#takeCutShort() ?? unclosed
    return reason ? rejection(this.#window.line, reason, '') : null
  }

  #takeCutShort(): string | undefined {
    const reason = this.#cutShort
    this.#cutShort = undefined
    return reason
  }
}

function showsJson(bytes: string): boolean {
  return OBJECT_START.test(bytes) || (!isBinary(bytes) && BRACE_STARTS_LINE.test(bytes))
}
