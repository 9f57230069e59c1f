import { memoize } from '../memoize.ts'
import { repairGarbled } from './garbled.ts'

const BEYOND_ASCII = /[\x80-\uffff]/

export function isAsciiText(text: string): boolean {
  return !BEYOND_ASCII.test(text)
}

/** Repairs, normalizes and trims, so that the same words are the same string wherever they came from. */
export function cleanText(text: string): string | null {
  return (isAsciiText(text) ? text : normalize(text)).trim() || null
}

const normalize = memoize((text) => repairGarbled(text).toWellFormed().normalize('NFC'))

/** The start of `text`, well-formed. It is a copy, since a slice would keep the whole of its source alive. */
export function excerpt(text: string, length: number): string {
  return Buffer.from(text.length > length ? `${text.slice(0, length)}…` : text).toString()
}

/** A key or a value, short and escaped, to stand in a sentence. */
export function quote(text: string): string {
  return JSON.stringify(excerpt(text, 60))
}

/** `userId`, `user_id` and `USER ID` are one key. */
export function foldKey(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, '')
}

const LISTED_ITEMS = 10

/** The first few, to stand in a sentence. */
export function listOf(items: readonly string[]): string {
  const more = items.length > LISTED_ITEMS ? ` and ${items.length - LISTED_ITEMS} more` : ''
  return items.slice(0, LISTED_ITEMS).join(', ') + more
}
