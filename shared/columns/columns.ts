import { joinBytes } from '../bytes.ts'
import { compareBytes, comparerFor } from '../order.ts'
import type { ColumnType, Schema } from './schema.ts'

// Events are too many for an object each, so they are held column by column. Typed arrays cost the garbage
// collector nothing, and with texts behind codes, work on a text is done once however often it comes up.

/** A class, so that all have one shape: code that has been optimized for one shape is thrown away on another. */
export class Texts {
  /** Each row's place in `values`. */
  readonly codes: Int32Array
  /** Null comes first. Some may be unused. */
  readonly values: readonly (string | null)[]
  /** Whether no value stands twice. */
  readonly isDistinct: boolean

  constructor(codes: Int32Array, values: readonly (string | null)[], isDistinct: boolean) {
    this.codes = codes
    this.values = values
    this.isDistinct = isDistinct
  }

  /** Other rows over the same values. */
  withCodes(codes: Int32Array): Texts {
    return new Texts(codes, this.values, this.isDistinct)
  }
}

/** NaN stands for null, and 0 and 1 for false and true. */
export type Numbers = Float64Array

export type Vector<Type extends ColumnType = ColumnType> = Type extends 'text'
  ? Texts
  : Type extends 'id'
    ? BigInt64Array
    : Numbers

export type Columns<S extends Schema> = { [Name in keyof S]: Vector<S[Name]['type']> }

export type AnyColumns = Record<string, Vector>

/** Row numbers, which pick some rows in some order. */
export type Selection = readonly number[]

/** For an index that is known to exist. Taking more kinds of array would slow every caller down. */
export function at(numbers: Numbers | Int32Array, index: number): number {
  return numbers[index] as number
}

/** A row for each of the values after the null. */
export function textsOf(values: Texts['values']): Texts {
  const codes = new Int32Array(values.length - 1)
  for (let row = 0; row < codes.length; row++) codes[row] = row + 1
  return new Texts(codes, values, false)
}

export function textAt({ codes, values }: Texts, row: number): string | null {
  return values[codes[row] as number] as string | null
}

export function numberAt(numbers: Numbers, row: number): number | null {
  const number = numbers[row] as number
  return Number.isNaN(number) ? null : number
}

/** Compares two rows. Null comes first. */
export function compareNumbers(numbers: Numbers, a: number, b: number): number {
  const [left, right] = [at(numbers, a), at(numbers, b)]
  return left - right || Number(Number.isNaN(right)) - Number(Number.isNaN(left))
}

export function compareTexts(texts: Texts, a: number, b: number): number {
  return compareBytes(textAt(texts, a) ?? '', textAt(texts, b) ?? '')
}

/** Each row's place in the order of the texts' bytes, so that sorts need only compare numbers. */
export function ranksOf({ codes, values }: Texts): Int32Array {
  const texts = values.map((text) => text ?? '')
  const compare = comparerFor(texts)
  const sorted = texts.map((_, code) => code).sort((a, b) => compare(texts[a] as string, texts[b] as string))
  const ranks = new Int32Array(values.length)
  let rank = 0
  sorted.forEach((code, i) => {
    if (i > 0 && texts[code] !== texts[sorted[i - 1] as number]) rank++
    ranks[code] = rank
  })
  return translate(codes, ranks)
}

export function isTexts(vector: Vector): vector is Texts {
  return vector instanceof Texts
}

export function countRows(columns: Record<string, Vector>): number {
  const [first] = Object.values(columns)
  return first ? (isTexts(first) ? first.codes : first).length : 0
}

/** How many rows have each text. */
export function countTexts({ codes, values }: Texts): Map<string, number> {
  const byCode = countCodes(codes, new Int32Array(values.length))
  const counts = new Map<string, number>()
  values.forEach((text, code) => {
    if (text !== null && byCode[code]) counts.set(text, (counts.get(text) ?? 0) + at(byCode, code))
  })
  return counts
}

function countCodes(codes: Int32Array, counts: Int32Array): Int32Array {
  for (let row = 0; row < codes.length; row++) (counts[codes[row] as number] as number)++
  return counts
}

export function rowsWhere(columns: Record<string, Vector>, isWanted?: (row: number) => boolean): number[] {
  const rows = new Array<number>(countRows(columns))
  for (let row = 0; row < rows.length; row++) rows[row] = row
  return isWanted ? rows.filter(isWanted) : rows
}

/** Tests rows by their text, asking once for each distinct one. Null fails. */
export function rowTest({ codes, values }: Texts, test: (text: string) => boolean): (row: number) => boolean {
  const passes = values.map((text) => text !== null && test(text))
  return (row) => passes[at(codes, row)] as boolean
}

export function mapColumns<S extends Schema>(
  schema: S,
  vectorOf: (name: keyof S & string, type: ColumnType) => Vector,
): Columns<S> {
  const columns: Record<string, Vector> = {}
  for (const [name, { type }] of Object.entries(schema)) columns[name] = vectorOf(name, type)
  return columns as Columns<S>
}

export function takeRows<S extends Schema>(schema: S, columns: Columns<S>, rows: Selection): Columns<S> {
  return mapColumns(schema, (name) => takeValues<Vector>(columns[name], rows))
}

export function keepRows<S extends Schema>(
  schema: S,
  columns: Columns<S>,
  isWanted: (row: number) => boolean,
): Columns<S> {
  return takeRows(schema, columns, rowsWhere(columns, isWanted))
}

export function takeValues<Values extends Vector>(vector: Values, rows: Selection): Values {
  if (isTexts(vector)) return takeTexts(vector, rows) as Values
  if (vector instanceof Float64Array) return takeNumbers(vector, rows) as Values
  return BigInt64Array.from(rows, (row) => vector[row] as bigint) as Values
}

/** A boolean comes as 0 or 1. */
export function cellAt(vector: Vector, row: number): string | number | bigint | null {
  if (isTexts(vector)) return textAt(vector, row)
  return vector instanceof Float64Array ? numberAt(vector, row) : (vector[row] as bigint)
}

function takeTexts(texts: Texts, rows: Selection): Texts {
  const codes = new Int32Array(rows.length)
  for (let i = 0; i < rows.length; i++) codes[i] = texts.codes[rows[i] as number] as number
  return texts.withCodes(codes)
}

function takeNumbers(numbers: Numbers, rows: Selection): Numbers {
  const taken = new Float64Array(rows.length)
  for (let i = 0; i < rows.length; i++) taken[i] = numbers[rows[i] as number] as number
  return taken
}

/** Rows that were taken share all the texts of those that were left. This lets the others go. */
export function withoutUnusedTexts<S extends Schema>(schema: S, columns: Columns<S>): Columns<S> {
  return mapColumns(schema, (name) => {
    const vector: Vector = columns[name]
    return isTexts(vector) ? usedTexts(vector) : vector
  })
}

/** Only the values in use, in the order of their first use. */
export function usedTexts({ codes, values, isDistinct }: Texts): Texts {
  const used: (string | null)[] = [null]
  return new Texts(renumber(codes, values, used), used, isDistinct)
}

function renumber(codes: Int32Array, values: Texts['values'], used: (string | null)[]): Int32Array {
  // One more than the new code, or 0 until the first use.
  const lengthAfter = new Int32Array(values.length)
  lengthAfter[0] = 1
  const newCodes = new Int32Array(codes.length)
  for (let row = 0; row < codes.length; row++) {
    const code = codes[row] as number
    if (lengthAfter[code] === 0) lengthAfter[code] = used.push(values[code] as string)
    newCodes[row] = (lengthAfter[code] as number) - 1
  }
  return newCodes
}

/** Looks each code up in a table. A typed array's own `map` is several times slower. */
export function translate(codes: Int32Array, table: Int32Array): Int32Array {
  const translated = new Int32Array(codes.length)
  for (let row = 0; row < codes.length; row++) translated[row] = table[codes[row] as number] as number
  return translated
}

export function concatRows<S extends Schema>(schema: S, parts: readonly Columns<S>[]): Columns<S> {
  return mapColumns(schema, (name, type) =>
    concatVectors(
      type,
      parts.map((part) => part[name]),
    ),
  )
}

export function concatVectors(type: ColumnType, parts: readonly Vector[]): Vector {
  if (parts.length === 1) return parts[0] as Vector
  if (type === 'text') return concatTexts(parts as Texts[])
  const { buffer } = joinBytes(parts as readonly ArrayBufferView[])
  return type === 'id' ? new BigInt64Array(buffer) : new Float64Array(buffer)
}

/** Parts that all share their values go on sharing them. */
function concatTexts(parts: readonly Texts[]): Texts {
  const codes = new Int32Array(joinBytes(parts.map((part) => part.codes)).buffer)
  if (parts[0] && parts.every(({ values }) => values === parts[0]?.values)) return parts[0].withCodes(codes)
  const values: (string | null)[] = [null]
  let start = 0
  for (const part of parts) {
    shiftCodes(codes.subarray(start, start + part.codes.length), values.length - 1)
    start += part.codes.length
    for (let code = 1; code < part.values.length; code++) values.push(part.values[code] as string)
  }
  return new Texts(codes, values, false)
}

function shiftCodes(codes: Int32Array, shift: number): void {
  for (let row = 0; row < codes.length; row++) if (codes[row] !== 0) codes[row] = at(codes, row) + shift
}
