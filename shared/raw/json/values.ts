import { JsonObject } from './parse.ts'
import { fold } from './shapes.ts'

// Ways into a parsed value, and back to text.

/** Stands for a nested value that cannot be told. No conversion takes it. */
export const UNTOLD: never[] = []

/** MongoDB's and DynamoDB's. */
const TYPE_TAG = /^(\$(date|oid|number(Long|Int|Double))|S|N|BOOL|NULL)$/
export const WITH_EXPONENT = /^-?\d+(\.\d+)?e[+-]?\d+$/i

/** The value at the end of a path of folded keys, or null if the path leads nowhere. */
export function follow(start: unknown, path: readonly string[]): unknown {
  let value = start
  for (const wanted of path) {
    if (!(value instanceof JsonObject)) return Array.isArray(value) ? UNTOLD : null
    const { keys, values } = value
    value = null
    for (let i = 0; i < keys.length; i++) {
      if (fold(keys[i] as string) !== wanted || values[i] === null) continue
      if (value !== null && value !== values[i]) return UNTOLD
      value = values[i]
    }
  }
  return value
}

/** What a database's typed value, such as `{"N": "7"}`, stands for. Any other value stands for itself. */
export function untyped(value: unknown): unknown {
  if (!(value instanceof JsonObject) || value.keys.length !== 1) return value
  const [tag, inner] = [value.keys[0] as string, value.values[0]]
  if (!TYPE_TAG.test(tag)) return value
  if (tag === 'NULL') return null
  const isNumber = (tag === 'N' || tag === '$numberDouble') && typeof inner === 'string'
  return isNumber && WITH_EXPONENT.test(inner) ? Number(inner) : untyped(inner)
}

/** With no spaces, and keys in the order that they came in. */
export function toJsonText(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(toJsonText).join()}]`
  if (!(value instanceof JsonObject)) return typeof value === 'bigint' ? String(value) : JSON.stringify(value)
  return `{${value.keys.map((key, i) => `${JSON.stringify(key)}:${toJsonText(value.values[i])}`).join()}}`
}
