import type { ColumnsBuilder } from '../columns/builder.ts'
import type { Finding } from '../findings.ts'
import { type FieldSpec, fieldForKey, stagedField } from '../tables/own-fields.ts'
import { excerpt, foldKey, listOf, quote } from '../values/text.ts'
import { EventProfile, TELLING_RECORDS } from './event-profile.ts'
import type { Plan } from './fields.ts'
import { JsonObject, type TopObject } from './json/parse.ts'
import { untyped } from './json/values.ts'
import type { RecordCleaner } from './records.ts'

const MAX_UNKNOWN_KEYS = 50
const MAX_KEY_LENGTH = 100

export interface UnknownKeys {
  unknownKeys: string[]
  /** The own fields that would keep them. */
  suggestedFields: FieldSpec[]
}

/** What was noticed in one raw file's records, beyond their values. It becomes the file's findings. */
export class FileProfile implements UnknownKeys {
  readonly #unknownKeys: string[] = []
  readonly #suggestedFields: FieldSpec[] = []
  readonly #cleaner: RecordCleaner
  readonly #plans = new WeakSet<Plan>()
  /** The cells for which some record has a key, and that key. */
  readonly #givenCells = new Map<number, string>()
  /** Counts, by the key of a lenient field. */
  readonly #unusable = new Map<string, number>()
  readonly #pythonBytes = new Set<string>()
  readonly #events: EventProfile | null
  #records = 0
  #inOtherCodePage = 0

  constructor(cleaner: RecordCleaner) {
    this.#cleaner = cleaner
    this.#events = cleaner.eventCells && new EventProfile(cleaner, cleaner.eventCells)
  }

  get unknownKeys(): string[] {
    return [
      ...this.#unknownKeys,
      ...this.#droppedKeys().map((key) => `${key} (of events that are not plays)`),
    ]
  }

  get suggestedFields(): FieldSpec[] {
    return [
      ...this.#suggestedFields,
      ...this.#droppedKeys().flatMap((key) => fieldForKey('logs', key, 'text') ?? []),
    ]
  }

  noteKeys(object: TopObject, plan: Plan): void {
    if (this.#plans.has(plan)) return
    this.#plans.add(plan)
    for (const { cell, field } of [...plan.steps, ...plan.fallbacks.flatMap(([, steps]) => steps)]) {
      if (!this.#givenCells.has(cell)) this.#givenCells.set(cell, field.name)
    }
    for (const index of plan.unknown) {
      const name = excerpt(object.keys[index] as string, MAX_KEY_LENGTH)
      if (this.#unknownKeys.length === MAX_UNKNOWN_KEYS || this.#unknownKeys.includes(name)) continue
      this.#unknownKeys.push(name)
      this.#suggest(object.keys[index] as string, object.valueAt(index))
    }
  }

  noteOtherCodePage(): void {
    this.#inOtherCodePage++
  }

  noteRecord(draft: ColumnsBuilder, object: TopObject, plan: Plan): void {
    this.#records++
    const { unusable, pythonBytes } = this.#cleaner.fields
    for (const key of unusable) this.#unusable.set(key, (this.#unusable.get(key) ?? 0) + 1)
    if (pythonBytes !== null) this.#pythonBytes.add(pythonBytes)
    this.#events?.note(draft, object, plan)
  }

  findings(file: string): Finding[] {
    const messages: [Finding['kind'], string | null | undefined][] = [
      ['empty-column', this.#events?.emptyColumns()],
      ['no-plays', this.#events?.noPlays()],
      ['suspicious-value', this.#suspiciousValues()],
      ['path-field', this.#fieldsOnlyIn(file)],
      ['unusable-value', this.#unusableValues()],
      ['encoding', this.#otherCodePage()],
    ]
    return messages.flatMap(([kind, message]) =>
      message ? { kind, file, message: `${file} ${message}` } : [],
    )
  }

  #otherCodePage(): string | null {
    if (this.#inOtherCodePage === 0) return null
    return (
      `is not UTF-8, and in ${this.#inOtherCodePage} of its records does not look like Windows-1252 either, as which ` +
      'it was read. Their letters are probably wrong. Convert the file to UTF-8.'
    )
  }

  #suggest(key: string, given: unknown): void {
    if (this.#suggestedFields.length === MAX_UNKNOWN_KEYS || key.length > MAX_KEY_LENGTH) return
    const value = untyped(given)
    if (value instanceof JsonObject) {
      for (const [i, inner] of value.keys.entries()) this.#suggest(`${key}.${inner}`, value.values[i])
      return
    }
    const type = Array.isArray(value)
      ? 'json'
      : typeof value === 'number'
        ? 'number'
        : typeof value === 'boolean'
          ? 'boolean'
          : 'text'
    // A copy, since a slice of the file's text would keep all of that alive.
    const field = fieldForKey(this.#cleaner.kind, excerpt(key, MAX_KEY_LENGTH), type)
    if (field) this.#suggestedFields.push(field)
  }

  /** Keys whose values only plays keep, that other events have too, and that no own field keeps. */
  #droppedKeys(): string[] {
    const keys = this.#events?.droppedCells().flatMap((cell) => this.#givenCells.get(cell) ?? []) ?? []
    const kept = Object.entries(this.#cleaner.schema).flatMap(([name, { from }]) =>
      from && stagedField(name) ? foldKey(from.key) : [],
    )
    return keys.filter((key) => !kept.includes(foldKey(key)))
  }

  #suspiciousValues(): string | null {
    const signs = this.#events?.suspiciousValues() ?? []
    if (this.#pythonBytes.size > 0) {
      const keys = listOf([...this.#pythonBytes].map(quote))
      signs.push(`has text in Python's b'…' form under ${keys}. The producer should decode its bytes first.`)
    }
    return this.#records < TELLING_RECORDS ? null : signs.join(' It also ')
  }

  #fieldsOnlyIn(file: string): string | null {
    const names = file.split('/').flatMap((part) => part.match(/^[^=]+(?==)/) ?? [])
    const lacking = names.filter((name) => {
      const cells = this.#cleaner.fields.cellsOf(name)
      return cells.length > 0 && !cells.some((cell) => this.#givenCells.has(cell))
    })
    if (this.#records === 0 || lacking.length === 0) return null
    return (
      `has ${listOf(lacking.map(quote))} in its path, but in none of its ${this.#records} records, and a path fills ` +
      'no column. A writer that partitions by a field leaves it out of the records: export them with it.'
    )
  }

  #unusableValues(): string | null {
    if (this.#unusable.size === 0) return null
    const counts = Array.from(this.#unusable, ([key, count]) => `${count} under ${quote(key)}`)
    return `has values that do not fit their column's type, and that were loaded as null: ${listOf(counts)}.`
  }
}

export function joinUnknownKeys(lists: readonly Partial<UnknownKeys>[]): UnknownKeys {
  const keys = new Set(lists.flatMap((list) => list.unknownKeys ?? []))
  const fields = new Map(
    lists.flatMap((list) => list.suggestedFields ?? []).map((field) => [field.column, field]),
  )
  return {
    unknownKeys: [...keys].sort().slice(0, MAX_UNKNOWN_KEYS),
    suggestedFields: [...fields.values()].slice(0, MAX_UNKNOWN_KEYS),
  }
}
