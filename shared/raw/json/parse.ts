import { decode } from './encoding.ts'
import { type Limits, sizeInWords } from './limits.ts'

// The slow path, which reads any object in two steps: a scan finds where it ends or breaks, and JSON.parse then
// gives its values. Both work on `bytes`, a string that holds one byte in each character.

/** Where one key and its value stand in the text. */
export interface Member {
  keyStart: number
  keyEnd: number
  valueStart: number
  valueEnd: number
  /** The value's own members, if it is an object. */
  members: Member[] | null
  /** If it is an array. They have no keys. */
  elements: Member[] | null
}

export interface Scan {
  /** Just past the object, or where it goes wrong. */
  end: number
  /** What is wrong at `end`, if anything. */
  fault: string | null
  /** The object's own members, as far as it was read. */
  members: Member[]
  /** Whether Python's NaN or Infinity stands in it. */
  hasNonFinite: boolean
  /** How many levels of objects and arrays it has, itself being the first. */
  depth: number
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in a string
const STRING_BODY = /[^"\\\0-\x1f]*(?:\\(?:["\\/bfnrt]|u[\da-fA-F]{4})[^"\\\0-\x1f]*)*/y
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|null|true|false/y
const NON_FINITE = /NaN|-?Infinity/y
const SCALAR = `(?:"${STRING_BODY.source}"|${LITERAL.source}|${NON_FINITE.source})`
const SIMPLE_VALUE = new RegExp(String.raw`^(?:${SCALAR}|\[(?:${SCALAR}(?:, ?${SCALAR})*)?\])$`)

/** Whether `bytes` are exactly one string, number or literal, or a list of those on one line. */
export function isSimpleValue(bytes: string): boolean {
  return SIMPLE_VALUE.test(bytes)
}

/**
 * Finds where the JSON object at `start` ends or breaks. JSON.parse cannot tell the first, and tells the
 * second only in a slow exception whose words change with Node's version.
 */
export function scanObject(text: string, start: number, limits: Limits): Scan {
  const scanner = new Scanner(text, start, limits)
  const members: Member[] = []
  scanner.value(1, members)
  const { at, fault, hasNonFinite, depth } = scanner
  if (at - start <= limits.recordBytes) return { end: at, fault, members, hasNonFinite, depth }
  const tooLarge = `the record is larger than the limit of ${sizeInWords(limits.recordBytes)}`
  return { end: start + limits.recordBytes, fault: tooLarge, members, hasNonFinite, depth }
}

/** For a string, number or literal, to which nothing is added. */
const NO_MEMBERS: Member[] = []

/** A recursive descent. Each step moves `at` past what it read, or sets `fault` and returns false. */
class Scanner {
  at: number
  fault: string | null = null
  hasNonFinite = false
  depth = 0
  readonly #text: string
  readonly #maxDepth: number

  constructor(text: string, start: number, limits: Limits) {
    this.#text = text
    this.at = start
    this.#maxDepth = limits.depth
  }

  /** The members of an object, or the elements of an array, are added to `members`. */
  value(depth: number, members: Member[]): boolean {
    const char = this.#peek()
    if (char === '"') return this.#string()
    if (char === '{' || char === '[') return this.#container(char === '{' ? '}' : ']', depth, members)
    if (this.#match(LITERAL)) return true
    if (!this.#match(NON_FINITE)) return this.#fail('expected a JSON value')
    this.hasNonFinite = true
    return true
  }

  #container(close: '}' | ']', depth: number, members: Member[]): boolean {
    if (depth > this.#maxDepth)
      return this.#fail(`the record nests deeper than the limit of ${this.#maxDepth} levels`)
    this.depth = Math.max(this.depth, depth)
    this.at++
    if (this.#take(close)) return true
    do {
      if (!(close === '}' ? this.#member(depth, members) : this.#element(depth, members))) return false
    } while (this.#take(','))
    return this.#take(close) || this.#fail(`expected a comma or ${close}`)
  }

  #member(depth: number, members: Member[]): boolean {
    if (this.#peek() === '}') return this.#fail('a comma stands before the closing }')
    if (this.#peek() !== '"') return this.#fail('expected a key in double quotes')
    const keyStart = this.at
    if (!this.#string()) return false
    const member = this.#start(keyStart, members)
    return this.#take(':') ? this.#valueOf(member, depth) : this.#fail('expected a colon')
  }

  #element(depth: number, elements: Member[]): boolean {
    return this.#valueOf(this.#start(this.at, elements), depth)
  }

  #start(keyStart: number, members: Member[]): Member {
    const { at } = this
    const member = { keyStart, keyEnd: at, valueStart: at, valueEnd: at, members: null, elements: null }
    members.push(member)
    return member
  }

  #valueOf(member: Member, depth: number): boolean {
    const first = this.#peek()
    if (first === '{') member.members = []
    if (first === '[') member.elements = []
    member.valueStart = this.at
    if (!this.value(depth + 1, member.members ?? member.elements ?? NO_MEMBERS)) return false
    member.valueEnd = this.at
    return true
  }

  #string(): boolean {
    this.at++
    this.#match(STRING_BODY)
    const char = this.#text[this.at]
    if (char === '\\') return this.#fail('a backslash starts no JSON escape')
    if (char !== '"') return this.#fail('a string holds a raw line break, tab or other control character')
    this.at++
    return true
  }

  /** The next character that is not white space. */
  #peek(): string | undefined {
    let char = this.#text[this.at]
    while (char === ' ' || char === '\n' || char === '\r' || char === '\t') char = this.#text[++this.at]
    return char
  }

  #take(char: string): boolean {
    if (this.#peek() !== char) return false
    this.at++
    return true
  }

  #match(pattern: RegExp): boolean {
    pattern.lastIndex = this.at
    if (!pattern.test(this.#text)) return false
    this.at = pattern.lastIndex
    return true
  }

  #fail(fault: string): false {
    this.fault = fault
    return false
  }
}

/** What the reader maps to a row: an object at the top of a file, one that was unwrapped, or a row of CSV. */
export interface TopObject {
  readonly keys: string[]
  /** For each key, how deep in wrappers it stood. */
  readonly layers?: readonly number[]
  /** If it comes from CSV. */
  readonly separator?: string
  valueAt(index: number): unknown
}

/** An object's keys and values side by side, so that a key can stand twice. */
export class JsonObject implements TopObject {
  readonly keys: string[]
  /** A nested object is a `JsonObject`, and a whole number that no double holds a bigint. Anything else is as JSON.parse gives it. */
  readonly values: unknown[]

  constructor(keys: string[], values: unknown[]) {
    this.keys = keys
    this.values = values
  }

  valueAt(index: number): unknown {
    return this.values[index]
  }
}

/** A copy that stays valid when the next record is read. */
export function copyOf(object: TopObject): JsonObject {
  const { keys, layers, separator } = object
  return Object.assign(
    new JsonObject(
      keys,
      keys.map((_, i) => object.valueAt(i)),
    ),
    { layers, separator },
  )
}

const STRING_OR_NON_FINITE = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|Infinity/g

/** 1e999 parses as Infinity, which is then refused only where a field needs it. */
const STAND_INS: Record<string, string> = { NaN: 'null', Infinity: '1e999' }

/** Parses the stretch of `bytes` from `start` in which `scan` found no fault. */
export function parseScanned(bytes: string, start: number, scan: Scan): JsonObject {
  const parse = (from: number, to: number): unknown => {
    const json = decode(bytes.slice(from, to))
    return scan.hasNonFinite ? parseWithNonFinite(json) : JSON.parse(json)
  }
  const exact = (parsed: unknown, { valueStart, valueEnd, members, elements }: Member): unknown => {
    if (members) return withMembers(parsed as object, members)
    if (elements) return elements.map((element, i) => exact((parsed as unknown[])[i], element))
    return isRounded(parsed) ? withDigits(parsed, bytes.slice(valueStart, valueEnd)) : parsed
  }
  const withMembers = (parsed: object, members: Member[]): JsonObject => {
    let keys = Object.keys(parsed)
    let values = Object.values(parsed)
    // JSON.parse keeps only the last of a key that stands twice, and puts numbers before other keys.
    if (keys.length !== members.length || keys.some(isIndex)) {
      keys = members.map(({ keyStart, keyEnd }) => String(parse(keyStart, keyEnd)))
      values = members.map(({ valueStart, valueEnd }) => parse(valueStart, valueEnd))
    }
    for (let i = 0; i < values.length; i++) values[i] = exact(values[i], members[i] as Member)
    return new JsonObject(keys, values)
  }
  return withMembers(parse(start, scan.end) as object, scan.members)
}

/** `undefined` unless `bytes` are a simple value. A list that would lose digits is left to the scan. */
export function parseSimpleValue(bytes: string): unknown {
  if (!isSimpleValue(bytes)) return undefined
  if (bytes[0] === '"') return JSON.parse(decode(bytes))
  const value = parseWithNonFinite(decode(bytes))
  if (Array.isArray(value) && value.some(isRounded)) return undefined
  return isRounded(value) ? withDigits(value, bytes) : value
}

function isRounded(value: unknown): value is number {
  return typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER
}

function withDigits(rounded: number, literal: string): number | bigint {
  return /^-?\d+$/.test(literal) ? BigInt(literal) : rounded
}

function isIndex(key: string): boolean {
  return /^\d/.test(key)
}

function parseWithNonFinite(json: string): unknown {
  return JSON.parse(json.replace(STRING_OR_NON_FINITE, (token) => STAND_INS[token] ?? token))
}
