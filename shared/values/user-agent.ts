import Bowser from 'bowser'
import { memoize } from '../memoize.ts'
import { type Convert, toUnquoted } from './convert.ts'

/** Real ones are shorter, and the library's patterns are slow on long texts. */
const MAX_LENGTH = 512

const parse = memoize((text) => Bowser.parse(text))

function partOfUserAgent(pick: (parts: ReturnType<typeof parse>) => string | undefined): Convert<string> {
  return (value) => {
    const text = toUnquoted(value)
    return typeof text === 'string' ? pick(parse(text.slice(0, MAX_LENGTH))) || null : text
  }
}

export const toBrowser = partOfUserAgent(({ browser }) => browser.name)
export const toOs = partOfUserAgent(({ os }) => os.name)
export const toDevice = partOfUserAgent(({ platform }) => platform.type)
