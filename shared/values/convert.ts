import { cleanText, quote } from './text.ts'
import type { Zone } from './time-zone.ts'

/** Why a value or a record cannot be used. Returned, not thrown: a million stack traces take seconds. */
export class Unusable {
  readonly why: string

  constructor(why: string) {
    this.why = why
  }
}

/** Turns a JSON value other than null into a column's value. A whole number that no double holds is a bigint. */
export type Convert<T> = (value: unknown, zone?: Zone) => T | null | Unusable

const PLAIN_DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)$/

const WHOLE_NUMBER_AS_FLOAT = /^(-?\d+)\.0+$/

/** What pandas, R, Python and database exports write for a missing value. */
const NULL_AS_TEXT = /^(|nan|none|null|na|n\/a|<na>|undefined|\\n)$/i

const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
  ['1', true],
  ['0', false],
])

/** A double holds any decimal of this many digits. */
export const EXACT_DIGITS = 15

export function toText(value: unknown): string | null | Unusable {
  if (typeof value === 'string') return cleanText(value)
  if (typeof value === 'bigint') return String(value)
  if (typeof value !== 'number') return unusable(value, 'not text')
  if (Number.isSafeInteger(value) || keptItsDigits(value)) return String(value)
  return new Unusable('is a number too long to keep its digits; put it in quotes')
}

function keptItsDigits(value: number): boolean {
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER && Number(value.toPrecision(EXACT_DIGITS)) === value
}

/** pandas turns a column of ids that has gaps into floats, so `"7.0"` is user 7 and `"nan"` is nobody. */
export function toUserId(value: unknown): string | null | Unusable {
  const text = toText(value)
  if (typeof text !== 'string') return text
  return isNullAsText(text) ? null : text.replace(WHOLE_NUMBER_AS_FLOAT, '$1')
}

export function toUnquoted(value: unknown): string | null | Unusable {
  const text = toText(value)
  return typeof text === 'string' ? cleanText(text.replace(/^"(.*)"$/s, '$1')) : text
}

export function toBoolean(value: unknown): boolean | null | Unusable {
  if (typeof value === 'boolean') return value
  const text = typeof value === 'string' ? value.trim().toLowerCase() : describe(value)
  if (isNullAsText(text)) return null
  return BOOLEANS.get(text.replace(WHOLE_NUMBER_AS_FLOAT, '$1')) ?? unusable(value, 'not true, false, 1 or 0')
}

export function toNumber(value: unknown): number | null | Unusable {
  if (typeof value === 'string') return numberFromText(value.trim())
  if (typeof value === 'bigint') return toNumber(Number(value))
  if (typeof value !== 'number') return unusable(value, 'not a number')
  if (!Number.isFinite(value)) return unusable(value, 'not a finite number')
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER)
    return new Unusable('is a number too large to keep its digits')
  return value === 0 ? 0 : value // -0 would be stored as another value than 0
}

function numberFromText(text: string): number | null | Unusable {
  if (isPlainDecimal(text)) return toNumber(Number(text))
  if (isNullAsText(text)) return null
  return roundedProblem(text) ?? unusable(text, 'not a plain decimal number like 1234.5')
}

/** A spreadsheet shows a long number as `1.54111E+12`, and saves what it shows. */
export function roundedProblem(text: string): Unusable | null {
  if (!/^\d([.,]\d+)?E\+[1-9]\d$/.test(text)) return null
  return unusable(
    text,
    'which a spreadsheet has rounded; format the column as a whole number, and export it again',
  )
}

export function isNullAsText(text: string): boolean {
  return NULL_AS_TEXT.test(text)
}

export function isPlainDecimal(text: string): boolean {
  return PLAIN_DECIMAL.test(text)
}

export function toInteger(value: unknown): number | null | Unusable {
  const number = toNumber(value)
  return typeof number === 'number' && !Number.isInteger(number)
    ? unusable(value, 'not a whole number')
    : number
}

export function unusable(value: unknown, why: string): Unusable {
  return new Unusable(`is ${describe(value)}, ${why}`)
}

export function describe(value: unknown): string {
  if (typeof value === 'string') return quote(value)
  if (typeof value !== 'object' || value === null) return String(value)
  return Array.isArray(value) ? 'an array' : 'an object'
}
