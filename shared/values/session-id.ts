import { digest } from '../digest.ts'
import { memoize } from '../memoize.ts'
import { toInteger, Unusable } from './convert.ts'
import { cleanText } from './text.ts'

/** Also one that is written in a way that we refuse. As a text it would split a session in two. */
const NUMBER = /^[+-]?\d[\d.,' \xa0\u202f]*(e[+-]\d+)?$/i

/** Text that is no number, such as a UUID, becomes a negative number, which no counter gives. */
export function toSessionId(value: unknown): number | null | Unusable {
  const number = toInteger(value)
  if (typeof value !== 'string' || !(number instanceof Unusable)) return number
  const text = cleanText(value) ?? ''
  return NUMBER.test(text) ? number : numberFor(text)
}

/** From 52 bits of a hash. Sessions in stored rows depend on it, so it must never change. */
const numberFor = memoize((text) => -1 - Number.parseInt(digest(text).slice(0, 13), 16))
