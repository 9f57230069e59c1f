import { isUtf8 } from 'node:buffer'
import { memoize } from '../memoize.ts'

const BEYOND_ASCII = /[\x80-\uffff]/
const BEYOND_LATIN_1 = /[\u0100-\uffff]/

export function isAsciiText(text: string): boolean {
  return !BEYOND_ASCII.test(text)
}

/** Repairs, normalizes and trims, so that the same words are the same string wherever they came from. */
export function cleanText(text: string): string | null {
  return (isAsciiText(text) ? text : normalize(text)).trim() || null
}

const normalize = memoize((text) => undoLatin1(text).toWellFormed().normalize('NFC'))

/** Decodes UTF-8 that was read as Latin-1, as many times as that happened. */
function undoLatin1(text: string): string {
  if (isAsciiText(text) || BEYOND_LATIN_1.test(text)) return text
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? undoLatin1(bytes.toString()) : text
}

/** The start of `text`, well-formed. It is a copy, since a slice would keep the whole of its source alive. */
export function excerpt(text: string, length: number): string {
  return Buffer.from(text.length > length ? `${text.slice(0, length)}…` : text).toString()
}

/** A key or a value, short and escaped, to stand in a sentence. */
export function quote(text: string): string {
  return JSON.stringify(excerpt(text, 60))
}
