import { readFileSync } from 'node:fs'
import { decodeText } from '../decode-text.ts'
import { messageOf, UsageError } from '../errors.ts'
import { parseRules, type Rules } from './rules.ts'

/** Throws a `UsageError` that names the file, and the place in it. */
export function readRulesFile(path: string): Rules {
  try {
    return parseRules(JSON.parse(decodeText(readFileSync(path), 'It')))
  } catch (error) {
    throw new UsageError(`Could not use the rules in ${path}. ${messageOf(error)}`)
  }
}
