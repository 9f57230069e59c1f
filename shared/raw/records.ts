import type { ColumnsBuilder } from '../columns/builder.ts'
import type { Schema } from '../columns/schema.ts'
import type { RawField, TableSchema } from '../tables/column.ts'
import type { RawKind } from '../tables/records.ts'
import type { Schemas } from '../tables/schemas.ts'
import { Unusable } from '../values/convert.ts'
import { quote } from '../values/text.ts'
import { FieldMapper, type Plan } from './fields.ts'
import type { TopObject } from './json/layouts.ts'
import { JsonObject } from './json/parse.ts'

// What makes a JSON object a song or an event.

const WRAPPER_DEPTH = 4
/** JSON as text, or in base64 as queues deliver it. */
const HOLDS_JSON = /^(\s*\[?\s*\{\s*\\?"|eyJ[\w+/=-]{16,}$)/

type Rule = (draft: ColumnsBuilder) => Unusable | null

/** Turns the objects of one kind of raw file into records, whose cells are in the order of `schema`. */
export class RecordCleaner {
  readonly kind: RawKind
  readonly schema: TableSchema
  readonly fields: FieldMapper
  /** `null` for songs. */
  readonly eventCells: EventCells | null
  readonly #required: { cell: number; from: RawField }[]
  readonly #finish: Rule

  constructor(kind: RawKind, schema: TableSchema) {
    this.kind = kind
    this.schema = schema
    this.fields = new FieldMapper(schema, kind === 'songs' ? ['num_songs'] : [])
    this.#required = Object.values(schema).flatMap(({ required, from }, cell) =>
      required && from ? { cell, from } : [],
    )
    this.eventCells = kind === 'logs' ? cellsIn(schema as EventRecords) : null
    this.#finish = this.eventCells ? eventRule(this.eventCells) : () => null
  }

  /** Makes the object the builder's draft, or answers why it is no record. */
  clean(object: TopObject, plan: Plan, draft: ColumnsBuilder): Unusable | null {
    const unusable = this.fields.map(object, plan, draft)
    if (unusable) return unusable
    const problem = this.#requireValues(draft) ?? this.#finish(draft)
    return problem && this.#withHint(problem, object)
  }

  #withHint(problem: Unusable, object: TopObject): Unusable {
    const wrapper = object.keys.find((_, i) => this.#holdsRecord(object.valueAt(i), WRAPPER_DEPTH))
    if (wrapper === undefined) return problem
    return new Unusable(
      `${problem.why}; the record seems to be wrapped in ${quote(wrapper)}, so export that instead`,
    )
  }

  #requireValues(draft: ColumnsBuilder): Unusable | null {
    for (const { cell, from } of this.#required) {
      if (draft.has(cell)) continue
      if (from.otherwise === undefined) return new Unusable(`"${from.key}" is missing or empty`)
      draft.set(cell, from.otherwise)
    }
    return null
  }

  #holdsRecord(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return HOLDS_JSON.test(value)
    if (typeof value !== 'object' || value === null || depth === 0) return false
    const [keys, values] =
      value instanceof JsonObject ? [value.keys, value.values] : [Object.keys(value), Object.values(value)]
    if (keys.filter((key) => this.fields.knows(key)).length > 1) return true
    return values.some((inner) => this.#holdsRecord(inner, depth - 1))
  }
}

type EventRecords = Schemas['records']['logs']
type EventCells = Record<keyof EventRecords, number>

/** Each column's place in a record. */
export function cellsIn<S extends Schema>(schema: S): Record<keyof S, number> {
  return Object.fromEntries(Object.keys(schema).map((name, cell) => [name, cell])) as Record<keyof S, number>
}

function eventRule(places: EventCells): Rule {
  const { user_id, session_id, page, song_title, level, is_play } = places
  return (draft) => {
    const name = draft.get(page) as string | null
    const hasSong = draft.has(song_title)
    if (name === null && !hasSong && !draft.has(user_id) && !draft.has(session_id)) {
      return new Unusable('the event has none of userId, sessionId, page and song')
    }
    // eventsim writes plays with no page.
    const isPlay = name === null ? hasSong : name === 'NextSong' || name.toLowerCase() === 'nextsong'
    draft.set(is_play, isPlay)
    // Copies of a play must not differ in how they spelt it.
    if (isPlay) draft.set(page, null)
    const plan = draft.get(level) as string | null
    if (plan !== null && plan !== plan.toLowerCase()) draft.set(level, plan.toLowerCase())
    return null
  }
}

const cleaners = new WeakMap<TableSchema, RecordCleaner>()

/** Shared by all files, since a catalog may have one record in each. */
export function cleanerFor({ records }: Schemas, kind: RawKind): RecordCleaner {
  const cleaner = cleaners.get(records[kind]) ?? new RecordCleaner(kind, records[kind])
  cleaners.set(records[kind], cleaner)
  return cleaner
}
