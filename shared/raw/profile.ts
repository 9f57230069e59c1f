import type { ColumnsBuilder } from '../columns/builder.ts'
import type { Finding } from '../findings.ts'
import { type FieldSpec, fieldForKey } from '../tables/own-fields.ts'
import { excerpt, quote } from '../values/text.ts'
import type { Plan } from './fields.ts'
import type { TopObject } from './json/layouts.ts'
import { JsonObject } from './json/parse.ts'
import type { RecordCleaner } from './records.ts'

const MAX_UNKNOWN_KEYS = 50
const MAX_KEY_LENGTH = 100
const NAMED_KEYS = 10
/** In fewer events than this, an empty column may well be chance. */
const TELLING_EVENTS = 50

export interface UnknownKeys {
  unknownKeys: string[]
  /** The own fields that would keep them. */
  suggestedFields: FieldSpec[]
}

/** What was noticed in one raw file's records, beyond their values. It becomes the file's findings. */
export class FileProfile implements UnknownKeys {
  readonly unknownKeys: string[] = []
  readonly suggestedFields: FieldSpec[] = []
  readonly #cleaner: RecordCleaner
  readonly #plans = new WeakSet<Plan>()
  /** The cells for which some record has a key. */
  readonly #givenCells = new Set<number>()
  /** Counts, by the key of a lenient field. */
  readonly #unusable = new Map<string, number>()
  /** Counts, by the column of plays that had a value. */
  readonly #filled = { song_title: 0, artist_name: 0, user_id: 0 }
  #records = 0
  #plays = 0
  #otherEventsWithSong = 0
  #inOtherCodePage = 0

  constructor(cleaner: RecordCleaner) {
    this.#cleaner = cleaner
  }

  noteKeys(object: TopObject, plan: Plan): void {
    if (this.#plans.has(plan)) return
    this.#plans.add(plan)
    for (const { cell } of plan.steps) this.#givenCells.add(cell)
    for (const [cell] of plan.fallbacks) this.#givenCells.add(cell)
    for (const index of plan.unknown) {
      const name = excerpt(object.keys[index] as string, MAX_KEY_LENGTH)
      if (this.unknownKeys.length === MAX_UNKNOWN_KEYS || this.unknownKeys.includes(name)) continue
      this.unknownKeys.push(name)
      this.#suggest(object.keys[index] as string, object.valueAt(index))
    }
  }

  noteUnusable(key: string): void {
    this.#unusable.set(key, (this.#unusable.get(key) ?? 0) + 1)
  }

  noteOtherCodePage(): void {
    this.#inOtherCodePage++
  }

  noteRecord(draft: ColumnsBuilder): void {
    this.#records++
    const cells = this.#cleaner.eventCells
    if (!cells) return
    if (draft.get(cells.is_play)) {
      this.#plays++
      if (draft.has(cells.song_title)) this.#filled.song_title++
      if (draft.has(cells.artist_name)) this.#filled.artist_name++
      if (draft.has(cells.user_id)) this.#filled.user_id++
    } else if (draft.has(cells.song_title)) this.#otherEventsWithSong++
  }

  findings(file: string): Finding[] {
    const messages: [Finding['kind'], string | null][] = [
      ['empty-column', this.#emptyColumns()],
      ['no-plays', this.#noPlays()],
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

  #suggest(key: string, value: unknown): void {
    if (this.suggestedFields.length === MAX_UNKNOWN_KEYS || key.length > MAX_KEY_LENGTH) return
    if (value instanceof JsonObject) {
      for (const [i, inner] of value.keys.entries()) this.#suggest(`${key}.${inner}`, value.values[i])
    } else if (!Array.isArray(value)) {
      const type = typeof value === 'number' ? 'number' : typeof value === 'boolean' ? 'boolean' : 'text'
      // A copy, since a slice of the file's text would keep all of that alive.
      const field = fieldForKey(this.#cleaner.kind, excerpt(key, MAX_KEY_LENGTH), type)
      if (field) this.suggestedFields.push(field)
    }
  }

  #emptyColumns(): string | null {
    const empty = Object.entries(this.#filled).filter(([, count]) => count === 0)
    if (this.#plays < TELLING_EVENTS || empty.length === 0) return null
    const keys = empty.map(([column]) => `"${this.#cleaner.schema[column]?.from?.key}"`)
    const unknown =
      this.unknownKeys.length > 0
        ? `Its unknown keys are ${listOf(this.unknownKeys.map(quote))}.`
        : 'It has no unknown keys.'
    return `has ${this.#plays} plays, and none has ${keys.join(' or ')}. The producer may have renamed or dropped that. ${unknown}`
  }

  #noPlays(): string | null {
    if (this.#plays > 0 || this.#otherEventsWithSong < TELLING_EVENTS) return null
    return (
      `has ${this.#otherEventsWithSong} events with a song, and no play, so they are all in activity. ` +
      'A play has the page NextSong: the producer may have renamed that.'
    )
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

function listOf(items: readonly string[]): string {
  const more = items.length > NAMED_KEYS ? ` and ${items.length - NAMED_KEYS} more` : ''
  return items.slice(0, NAMED_KEYS).join(', ') + more
}
