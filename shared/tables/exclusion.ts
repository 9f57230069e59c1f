import { groupBy } from '../collections.ts'
import { type AnyColumns, isTexts, rowTest, type Vector } from '../columns/columns.ts'
import type { ColumnType } from '../columns/schema.ts'
import { UsageError } from '../errors.ts'
import { quote } from '../values/text.ts'
import { stagedName } from './column.ts'
import type { StagedEvents } from './records.ts'
import { tablesOfKind } from './registry.ts'
import type { Schemas } from './schemas.ts'

// The rule `exclude`. It acts as slices are built, so excluded events stay staged, and return when their entry goes.

/** Each entry gives a pattern for some columns. */
export type Exclusions = readonly Record<string, string>[]

type RowTest = (row: number) => boolean

/** By the names that the tables give them: the staged columns that an entry may name. */
function excludable(schemas: Schemas): Map<string, [staged: string, type: ColumnType]> {
  const columns = new Map<string, [string, ColumnType]>([['start_time', ['ts', 'timestamp']]])
  // Tables of events come last, so that an own field wins over a user's detail of the same name.
  for (const table of [...tablesOfKind('user'), ...tablesOfKind('event')]) {
    for (const [name, column] of Object.entries(schemas.tables[table])) {
      if (column.from) columns.set(name, [stagedName(column.declaredAs ?? name, column), column.type])
    }
  }
  return columns
}

/** Throws unless every entry names only columns that an event itself fills. */
export function checkExclusions(entries: Exclusions, schemas: Schemas): void {
  const columns = excludable(schemas)
  for (const [i, entry] of entries.entries()) {
    const unknown = Object.keys(entry).find((name) => !columns.has(name))
    if (unknown === undefined) continue
    throw new UsageError(
      `The rules' events.exclude[${i}] names ${quote(unknown)}, which would not be a column that events fill. ` +
        `Change that entry, or keep the own field that it names. The columns are ${[...columns.keys()].join(', ')}.`,
    )
  }
}

/** `null` if there is no entry. */
export function exclusionTest(entries: Exclusions, schemas: Schemas, events: StagedEvents): RowTest | null {
  if (entries.length === 0) return null
  const columns = excludable(schemas)
  const testOf = (name: string, patterns: readonly string[]): RowTest => {
    const [staged, type] = columns.get(name) as [string, ColumnType]
    const values = (events as AnyColumns)[staged] as Vector
    const matches = matcherOf(patterns)
    if (!isTexts(values))
      return (row) => !Number.isNaN(values[row]) && matches(asText(type, Number(values[row])))
    const hasMatch = rowTest(values, matches)
    // A play's page is not staged.
    const matchesPlay = staged === 'page' && matches('NextSong')
    return matchesPlay ? (row) => events.is_play[row] === 1 || hasMatch(row) : hasMatch
  }
  // A list of thousands of users is one look-up.
  const pairs = entries.map((entry) => Object.entries(entry))
  const alone = groupBy(pairs.filter(({ length }) => length === 1).flat(), ([name]) => name)
  const tests = [
    ...Array.from(alone, ([name, own]) => [
      testOf(
        name,
        own.map(([, pattern]) => pattern),
      ),
    ]),
    ...pairs
      .filter(({ length }) => length > 1)
      .map((own) => own.map(([name, pattern]) => testOf(name, [pattern]))),
  ]
  return (row) => tests.some((all) => all.every((test) => test(row)))
}

function asText(type: ColumnType, value: number): string {
  if (type === 'timestamp') return new Date(value).toISOString()
  return String(type === 'boolean' ? value === 1 : value)
}

/** Whether any pattern matches. It makes no regular expression of users' text, which could take for ever to fail. */
function matcherOf(patterns: readonly string[]): (text: string) => boolean {
  const folded = patterns.map((pattern) => pattern.normalize('NFC').toLowerCase())
  const whole = new Set(folded)
  const starred = folded.filter((pattern) => pattern.includes('*')).map((pattern) => pattern.split('*'))
  return (value) => {
    const text = value.toLowerCase()
    return whole.has(text) || starred.some((parts) => hasInOrder(text, parts))
  }
}

/** The first part must start the text, and the last must end it. */
function hasInOrder(text: string, [first = '', ...rest]: readonly string[]): boolean {
  const last = rest.pop() as string
  let end = text.startsWith(first) ? first.length : Number.POSITIVE_INFINITY
  for (const part of rest) {
    const start = text.indexOf(part, end)
    if (start < 0 || start < end) return false
    end = start + part.length
  }
  return end + last.length <= text.length && text.endsWith(last)
}
