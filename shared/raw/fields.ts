import { append, groupBy } from '../collections.ts'
import type { Cell, ColumnsBuilder } from '../columns/builder.ts'
import type { ColumnType } from '../columns/schema.ts'
import { memoize } from '../memoize.ts'
import type { TableSchema } from '../tables/column.ts'
import type { Convert } from '../values/convert.ts'
import { describe, toBoolean, toInteger, toNumber, toText, Unusable } from '../values/convert.ts'
import { foldKey, quote } from '../values/text.ts'
import { toTimestamp } from '../values/timestamp.ts'
import { Layout, type TopObject } from './json/layouts.ts'
import { JsonObject } from './json/parse.ts'

// Finds a schema's columns among a record's keys, under any spelling, and converts their values.

const CONVERSIONS: Partial<Record<ColumnType, Convert<Cell>>> = {
  text: toText,
  boolean: toBoolean,
  int32: toInteger,
  int64: toInteger,
  double: toNumber,
  timestamp: toTimestamp,
}

/** A key that the schema knows, and the cell that it fills. */
interface Field {
  /** As the schema spells it. */
  name: string
  cell: number
  convert: Convert<Cell>
  isText: boolean
  isLenient: boolean
  /** For a fallback key, its place among its column's fallbacks. */
  fallback: number | null
}

/** A field as one layout of record has it. */
interface Step extends Field {
  /** As the record spells it. */
  key: string
  index: number
  /** The folded keys that lead on into a nested object. */
  path: string[]
  /** Whether an earlier key is a spelling of the same field. */
  isRepeat: boolean
  /** Whether the cell's text follows from this one value's bytes. */
  keepsCode: boolean
}

/** What to do with the values of a record that has these keys. Most files need only one plan. */
export interface Plan {
  keys: string[]
  steps: Step[]
  /** By the cell that they may have to fill. */
  fallbacks: [cell: number, steps: Step[]][]
  /** Places in `keys`. */
  unknown: number[]
}

const fold = memoize(foldKey)

export class FieldMapper {
  /** The keys of the lenient fields that had unusable values in the last record. */
  readonly unusable: string[] = []
  /** By folded key. A dotted key stands here whole, and also under its first part with the rest as a path. */
  readonly #known = new Map<string, { field: Field; path: string[] }[]>()
  readonly #plans = new WeakMap<string[], Plan>()
  #plan: Plan

  /** `unused` are keys that belong in such a record, but that no table holds. */
  constructor(schema: TableSchema, unused: readonly string[]) {
    for (const key of unused) this.#known.set(fold(key), [])
    for (const [cell, { type, from }] of Object.values(schema).entries()) {
      if (!from) continue
      const convert = from.convert ?? (CONVERSIONS[type] as Convert<Cell>)
      const common = { cell, convert, isText: type === 'text', isLenient: from.isLenient ?? false }
      this.#add({ ...common, name: from.key, fallback: null })
      for (const [fallback, name] of (from.fallback ?? []).entries()) this.#add({ ...common, name, fallback })
    }
    this.#plan = this.#newPlan([])
  }

  knows(key: string): boolean {
    return this.#known.has(fold(key))
  }

  /** The cells that a key at the top of a record fills. */
  cellsOf(key: string): number[] {
    return (this.#known.get(fold(key)) ?? []).flatMap(({ field, path }) =>
      path.length > 0 ? [] : field.cell,
    )
  }

  planFor({ keys }: TopObject): Plan {
    if (keys !== this.#plan.keys && !isSameList(keys, this.#plan.keys)) {
      this.#plan = this.#plans.get(keys) ?? this.#newPlan(keys)
    }
    this.#plan.keys = keys
    return this.#plan
  }

  /** Starts a draft with the record's values, or answers why one of them rejects it. */
  map(object: TopObject, { steps, fallbacks }: Plan, draft: ColumnsBuilder): Unusable | null {
    draft.startDraft()
    if (this.unusable.length > 0) this.unusable.length = 0
    const layout = object instanceof Layout ? object : null
    for (const step of steps) {
      // A text that comes again in the same bytes is neither converted nor looked at: it gets the same code.
      const code = layout && step.keepsCode ? layout.codeAt(step.index, draft.listOf(step.cell)) : 0
      if (code !== 0) draft.setCode(step.cell, code)
      const problem = code === 0 && fill(draft, step, object)
      if (!problem) continue
      if (!step.isLenient) return problem
      draft.set(step.cell, null)
      this.unusable.push(step.name)
    }
    for (const [cell, own] of fallbacks) {
      if (draft.has(cell)) continue
      const value = fallBack(own, object)
      if (value instanceof Unusable) return value
      draft.set(cell, value)
    }
    return null
  }

  #add(field: Field): void {
    append(this.#known, fold(field.name), { field, path: [] })
    const [first = '', ...path] = field.name.split('.').map(fold)
    if (path.length > 0) append(this.#known, first, { field, path })
  }

  #newPlan(keys: string[]): Plan {
    const steps: Step[] = []
    for (const [index, key] of keys.entries()) {
      for (const { field, path } of this.#known.get(fold(key)) ?? []) {
        const isRepeat = steps.some(
          ({ cell, fallback }) => cell === field.cell && fallback === field.fallback,
        )
        const { name, cell, convert, isText, isLenient, fallback } = field
        const keepsCode = isText && !isRepeat && path.length === 0
        steps.push({
          name,
          cell,
          convert,
          isText,
          isLenient,
          fallback,
          key,
          index,
          path,
          isRepeat,
          keepsCode,
        })
      }
    }
    const fallbacks = steps.filter((step) => step.fallback !== null)
    const plan = {
      keys,
      steps: steps.filter((step) => step.fallback === null),
      fallbacks: [...groupBy(fallbacks, (step) => step.cell)],
      unknown: keys.flatMap((key, index) => (this.knows(key) ? [] : index)),
    }
    this.#plans.set(keys, plan)
    return plan
  }
}

function isSameList(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((key, index) => key === b[index])
}

function fill(draft: ColumnsBuilder, step: Step, object: TopObject): Unusable | null {
  const { cell } = step
  const value = convert(step, object, step.isRepeat ? draft.get(cell) : null)
  if (typeof value === 'object' && value !== null) return value
  if (typeof value === 'string' && step.keepsCode && object instanceof Layout) {
    const code = draft.addText(cell, value)
    object.noteCode(step.index, draft.listOf(cell), code)
    draft.setCode(cell, code)
  } else draft.set(cell, value)
  return null
}

/** `earlier` is what another spelling of the same field gave. */
function convert(step: Step, object: TopObject, earlier: Cell): Cell | Unusable {
  const member = object.valueAt(step.index)
  const raw = step.path.length === 0 ? member : follow(member, step.path)
  const value = raw === null ? null : step.convert(raw)
  if (value === null) return earlier
  if (typeof value === 'object') return new Unusable(`${quote(step.key)} ${value.why}`)
  return earlier === null || earlier === value ? value : ambiguous(step, earlier, value)
}

function ambiguous({ name, key }: Step, earlier: Cell, value: Cell): Unusable {
  const again = `${describe(value)} under ${quote(key)}`
  return new Unusable(`"${name}" is ambiguous: it is given as ${describe(earlier)} and again as ${again}`)
}

/** No conversion takes an array, so this stands for a nested value that cannot be told. */
const UNTOLD: never[] = []

/** The value at the end of a path, or null if the path leads nowhere. */
function follow(start: unknown, path: readonly string[]): unknown {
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

function fallBack(steps: readonly Step[], object: TopObject): Cell | Unusable {
  const parts: Cell[] = []
  for (const step of steps) {
    const place = step.fallback as number
    const value = convert(step, object, parts[place] ?? null)
    if (value instanceof Unusable) return value
    parts[place] = value
  }
  const given = parts.filter((part) => part !== null)
  return given.length > 1 ? given.join(', ') : (given[0] ?? null)
}
