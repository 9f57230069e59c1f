import { excerpt, quote } from '../../values/text.ts'
import { decode } from './encoding.ts'
import { LIMITS, type Limits } from './limits.ts'
import { type Scan, scanObject } from './parse.ts'
import { LOOK_BEHIND, matchEnd, type Window } from './window.ts'

export interface Rejection {
  /** Where the record starts, from 1. */
  line: number
  /** The field and the cause, in words that let a person fix the record. */
  reason: string
  /** The record as it stood in the file, cut short if it is long. */
  text: string
}

// What happens when a record is broken: the reader finds where the next one starts, and rejects all in between.

const TEXT_LENGTH = 2000
const QUOTED_BYTES = 40
/** A character takes up to four. */
export const SHOWN_BYTES = TEXT_LENGTH * 4

const DOUBLED_BACKSLASHES =
  "the record's backslashes are doubled, as Postgres's COPY writes them; export it with psql -At -c 'SELECT …'"

export function rejection(line: number, reason: string, text: string): Rejection {
  return { line, reason, text: excerpt(text, TEXT_LENGTH) }
}

/** A stretch of a file that is no record. Its start may have left the window by the time its end is found. */
export class BrokenStretch {
  readonly line: number
  readonly #offset: number
  readonly #bytes: string
  readonly #start: number
  readonly #scan: Scan | null
  readonly #reason: string | undefined

  /** Starts at the window's position. `scan` is there if the stretch opens like an object, and `reason` if that is known. */
  constructor(window: Window, scan: Scan | null, reason?: string) {
    this.line = window.line
    this.#offset = window.offset
    this.#bytes = window.bytes
    this.#start = window.at
    this.#scan = scan
    this.#reason = reason
  }

  /** The rejection of all up to `endOffset`, for its own cause unless `reason` gives a better one. */
  reject(endOffset: number, reason?: string): Rejection {
    const end = this.#start + endOffset - this.#offset
    const shown = this.#bytes.slice(this.#start, Math.min(end, this.#start + SHOWN_BYTES))
    return rejection(this.line, reason ?? this.#reason ?? this.#cause(end), decode(shown).trimEnd())
  }

  #cause(end: number): string {
    const bytes = this.#bytes
    const scan = this.#scan
    if (!scan) return `found ${this.#quoteFrom(this.#start, end)} where a JSON object should start with {`
    if (hasDoubledBackslashes(bytes.slice(this.#start, end))) return DOUBLED_BACKSLASHES
    const key = scan.members.findLast(({ keyEnd }) => keyEnd <= end)
    const place = key ? `at or after ${this.#quoteFrom(key.keyStart + 1, key.keyEnd - 1)}` : 'at its start'
    // A fault beyond the record's own text only means that the scan ran on into the next one.
    const cutShort = end <= bytes.length && bytes.slice(scan.end, end).trim() === ''
    if (cutShort) return `the record is cut short ${place}`
    return `the record cannot be read ${place}: ${scan.fault}, near ${this.#quoteFrom(scan.end, end)}`
  }

  #quoteFrom(start: number, end: number): string {
    return quote(decode(this.#bytes.slice(start, Math.min(end, start + QUOTED_BYTES))).trimEnd())
  }
}

function hasDoubledBackslashes(bytes: string): boolean {
  return bytes.includes('\\\\"') && !scanObject(bytes.replaceAll('\\\\', '\\'), 0, LIMITS).fault
}

const GAP = String.raw`[ \t\r\n]{0,256}`
const NAME = String.raw`"[\w$@#][^"\\\0-\x1f]{0,100}"`
const KEY = `${NAME}${GAP}:`

/** No valid JSON string can hold this, so it can be sought without knowing which quotes open a string. */
export const OBJECT_START = new RegExp(String.raw`\{${GAP}${KEY}`)

const OBJECT_OR_LINE = new RegExp(String.raw`${OBJECT_START.source}|[\r\n][ \t]{0,256}(?=[^ \t\r\n])`, 'g')
const OBJECT_ONLY = new RegExp(OBJECT_START, 'g')
const MEMBER = new RegExp(KEY, 'y')
const NEXT_ELEMENT = new RegExp(`${GAP},${GAP}(?=${OBJECT_START.source})`, 'y')
const REST_OF_PARENT = new RegExp(String.raw`${GAP}(\}|,${GAP}${KEY})`, 'y')
const REST_OF_LIST = new RegExp(
  String.raw`(${GAP},[^{}[\]]{1,256})?(${GAP}\]){1,64}${REST_OF_PARENT.source}`,
  'y',
)
const KEY_BEFORE = new RegExp(String.raw`(?<=(${NAME})${GAP}:[\s[]{0,256})`, 'y')
const FIRST_KEY = new RegExp(String.raw`\{${GAP}(${NAME})`, 'y')

/** The key under which a nested object stands. */
interface Holder {
  key: string
  /** In a list, the key with which the first element opens. */
  opening?: string
}

/**
 * Finds where the next record starts after a broken one, whose quotes and brackets cannot be trusted.
 *
 * Indentation decides first: a line that is indented no deeper than the broken record starts something
 * new. Otherwise the next object does, unless what stands around it shows it to be nested in the broken record.
 */
export class Recovery {
  readonly #window: Window
  readonly #limits: Limits
  readonly #landmarks: RegExp
  readonly #indent: number
  readonly #opening: string | undefined
  /** The list in which the next object stands, if the last one showed that it goes on. */
  #list: Holder | undefined

  /** Starts at the window's position. Without `byLines`, only an object ends the search. */
  constructor(window: Window, limits: Limits, byLines: boolean) {
    this.#window = window
    this.#limits = limits
    this.#landmarks = byLines ? OBJECT_OR_LINE : OBJECT_ONLY
    this.#indent = indentAt(window.bytes, window.at)
    this.#opening = keyAt(FIRST_KEY, window.bytes, window.at)
    if (byLines) window.moveTo(window.at + 1)
  }

  /** Moves the window to the next record or the end of the file. False if it needs more of the file first. */
  advance(): boolean {
    const window = this.#window
    const landmarks = this.#landmarks
    while (window.at < window.horizon) {
      landmarks.lastIndex = window.at
      const found = landmarks.exec(window.bytes)
      if (!found || found.index >= window.horizon) window.moveTo(window.horizon)
      else if (found[0].startsWith('{') ? this.#stopsAtObject(found.index) : this.#stopsAtLine(found))
        return true
    }
    return window.exhausted
  }

  #stopsAtLine({ index, 0: lineBreakAndIndent }: RegExpExecArray): boolean {
    const start = index + lineBreakAndIndent.length
    this.#window.moveTo(start)
    return lineBreakAndIndent.length - 1 <= this.#indent && !continuesRecord(this.#window.bytes, start)
  }

  #stopsAtObject(start: number): boolean {
    const nestedEnd = this.#endIfNested(start)
    this.#window.moveTo(nestedEnd ?? start)
    return nestedEnd === null
  }

  #endIfNested(start: number): number | null {
    const { bytes } = this.#window
    const scan = scanObject(bytes, start, this.#limits)
    const holder = this.#list ?? holderOf(bytes, start)
    this.#list = undefined
    if (scan.fault) return holder ? start + 1 : null
    if (!holder || this.#resemblesRecord(start, scan, holder)) return this.#endIfEnclosed(start, scan.end)
    if (holder.opening && matchEnd(NEXT_ELEMENT, bytes, scan.end) >= 0) this.#list = holder
    return scan.end
  }

  /**
   * After a cut at a key or inside a list, the next record stands where a nested object would. It gives itself
   * away by having that very key, or by opening like the broken record and unlike the list's elements.
   */
  #resemblesRecord(start: number, { members }: Scan, holder: Holder): boolean {
    const { bytes } = this.#window
    if (members.some(({ keyStart }) => bytes.startsWith(holder.key, keyStart))) return true
    if (!holder.opening || holder.opening === this.#opening) return false
    return keyAt(FIRST_KEY, bytes, start) === this.#opening
  }

  /** Where an object, or a list of them, ends if the rest of an enclosing object follows it. */
  #endIfEnclosed(start: number, firstEnd: number): number | null {
    const { bytes } = this.#window
    if (matchEnd(REST_OF_PARENT, bytes, firstEnd) >= 0) return firstEnd
    let end = firstEnd
    while (end - start < this.#limits.recordBytes) {
      const next = matchEnd(NEXT_ELEMENT, bytes, end)
      if (next < 0) return matchEnd(REST_OF_LIST, bytes, end) >= 0 ? end : null
      const scan = scanObject(bytes, next, this.#limits)
      if (scan.fault) break
      end = scan.end
    }
    return null
  }
}

/** Whether the line whose text starts at `at` is the middle or the end of a pretty-printed record. */
function continuesRecord(bytes: string, at: number): boolean {
  if ('}],'.includes(bytes.charAt(at))) return true
  return matchEnd(MEMBER, bytes, at) >= 0 && charBefore(bytes, at) !== '}'
}

function indentAt(bytes: string, at: number): number {
  let start = at
  while (at - start < LOOK_BEHIND && (bytes[start - 1] === ' ' || bytes[start - 1] === '\t')) start--
  return start === 0 || bytes[start - 1] === '\n' || bytes[start - 1] === '\r' ? at - start : 0
}

function charBefore(bytes: string, at: number): string | undefined {
  return bytes
    .slice(Math.max(0, at - LOOK_BEHIND), at)
    .trimEnd()
    .at(-1)
}

function holderOf(bytes: string, start: number): Holder | undefined {
  const key = keyAt(KEY_BEFORE, bytes, start)
  if (!key) return undefined
  return charBefore(bytes, start) === '[' ? { key, opening: keyAt(FIRST_KEY, bytes, start) } : { key }
}

/** The key, with its quotes, that the sticky `pattern` captures at `at`. */
function keyAt(pattern: RegExp, bytes: string, at: number): string | undefined {
  pattern.lastIndex = at
  return pattern.exec(bytes)?.[1]
}
