import type { ColumnsBuilder } from '../columns/builder.ts'
import type { Schema } from '../columns/schema.ts'
import type { RawField, TableSchema } from '../tables/column.ts'
import type { RawKind } from '../tables/records.ts'
import type { Schemas } from '../tables/schemas.ts'
import { Unusable } from '../values/convert.ts'
import { quote } from '../values/text.ts'
import { FieldMapper, type Plan } from './fields.ts'
import { JsonObject, type TopObject } from './json/parse.ts'
import {
  DEFAULT_PLAY_PAGES,
  type ReadingRules,
  type Rules,
  readingRules,
  type UserIdSource,
} from './rules.ts'
import { Unwrapper } from './unwrap.ts'

// What makes a JSON object a song or an event.

const WRAPPER_DEPTH = 4
/** JSON as text, or in base64 as queues deliver it. */
const HOLDS_JSON = /^(\s*\[?\s*\{\s*\\?"|eyJ[\w+/=-]{16,}$)/

export interface ReadingSettings {
  rules: Rules
  /** Where the lake's earlier rules looked for the user. An erasure holds there too. */
  formerUserIds?: readonly UserIdSource[]
}

type Rule = (draft: ColumnsBuilder) => Unusable | null

/** Turns the objects of one kind of raw file into records, whose cells are in the order of `schema`. */
export class RecordCleaner {
  readonly kind: RawKind
  readonly schema: TableSchema
  readonly rules: ReadingRules
  readonly unwrapper: Unwrapper
  readonly fields: FieldMapper
  /** `null` for songs. */
  readonly eventCells: EventCells | null
  readonly #required: { cell: number; from: RawField }[]
  readonly #finish: Rule

  constructor(kind: RawKind, schema: TableSchema, rules: ReadingRules) {
    this.rules = rules
    this.unwrapper = new Unwrapper(rules.unwrap ?? [])
    this.kind = kind
    this.schema = schema
    this.fields = new FieldMapper(schema, kind === 'songs' ? ['num_songs'] : [], rules)
    this.#required = Object.values(schema).flatMap(({ required, from }, cell) =>
      required && from ? { cell, from } : [],
    )
    this.eventCells = kind === 'logs' ? cellsIn(schema as EventRecords) : null
    this.#finish = this.eventCells
      ? eventRule(this.eventCells, rules.playPages ?? DEFAULT_PLAY_PAGES)
      : () => null
  }

  /** Makes an unwrapped object the builder's draft, or answers why it is no record. */
  clean(object: TopObject, plan: Plan, draft: ColumnsBuilder): Unusable | null {
    const unusable = this.fields.map(object, plan, draft)
    if (unusable) return unusable
    const problem = this.#requireValues(draft) ?? this.#finish(draft)
    return problem && this.#withHint(problem, object)
  }

  /** The key that seems to hold the real record. */
  wrapperIn(object: TopObject): string | undefined {
    const { foreign } = this.fields.planFor(object)
    return object.keys[foreign.find((index) => this.#holdsRecord(object.valueAt(index), WRAPPER_DEPTH)) ?? -1]
  }

  #withHint(problem: Unusable, object: TopObject): Unusable {
    const wrapper = this.wrapperIn(object)
    if (wrapper === undefined) return problem
    return new Unusable(
      `${problem.why}; the record seems to be wrapped in ${quote(wrapper)}, so list that under unwrap in the rules, ` +
        'which sparkify run --dry-run proposes',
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
    if (depth === 0) return false
    if (value instanceof JsonObject && value.keys.filter((key) => this.fields.knows(key)).length > 1)
      return true
    const values = value instanceof JsonObject ? value.values : Array.isArray(value) ? value : []
    return values.some((inner) => this.#holdsRecord(inner, depth - 1))
  }
}

type EventRecords = Schemas['records']['logs']
export type EventCells = Record<keyof EventRecords, number>

/** Each column's place in a record. */
export function cellsIn<S extends Schema>(schema: S): Record<keyof S, number> {
  return Object.fromEntries(Object.keys(schema).map((name, cell) => [name, cell])) as Record<keyof S, number>
}

function eventRule(places: EventCells, playPages: readonly string[]): Rule {
  const inLowerCase = new Set(playPages.map((name) => name.toLowerCase()))
  const { user_id, session_id, page, song_title, level, is_play } = places
  return (draft) => {
    const name = draft.get(page) as string | null
    const hasSong = draft.has(song_title)
    if (name === null && !hasSong && !draft.has(user_id) && !draft.has(session_id)) {
      return new Unusable('the event has none of userId, sessionId, page and song')
    }
    // eventsim writes plays with no page.
    const isPlay = name === null ? hasSong : playPages.includes(name) || inLowerCase.has(name.toLowerCase())
    draft.set(is_play, isPlay)
    // Copies of a play must not differ in how they spelt it.
    if (isPlay) draft.set(page, null)
    const plan = draft.get(level) as string | null
    if (plan !== null && plan !== plan.toLowerCase()) draft.set(level, plan.toLowerCase())
    return null
  }
}

const cleaners = new WeakMap<TableSchema, { rules: string; cleaner: RecordCleaner }>()

/** Shared by all files, since a catalog may have one record in each. */
export function cleanerFor({ records }: Schemas, kind: RawKind, reading?: ReadingSettings): RecordCleaner {
  const own = readingRules(reading?.rules ?? {}, kind) ?? {}
  const rules = JSON.stringify(own)
  const last = cleaners.get(records[kind])
  const cleaner = last?.rules === rules ? last.cleaner : new RecordCleaner(kind, records[kind], own)
  cleaners.set(records[kind], { rules, cleaner })
  return cleaner
}
