import { append, groupBy } from '../collections.ts'
import type { Cell, ColumnsBuilder } from '../columns/builder.ts'
import type { ColumnType } from '../columns/schema.ts'
import type { TableSchema } from '../tables/column.ts'
import { type FieldType, stagedFieldType } from '../tables/own-fields.ts'
import type { Convert } from '../values/convert.ts'
import {
  describe,
  roundedProblem,
  toBoolean,
  toInteger,
  toNumber,
  toText,
  toUserId,
  Unusable,
  unusable,
} from '../values/convert.ts'
import { quote } from '../values/text.ts'
import { type Zone, zoneNamed } from '../values/time-zone.ts'
import { toTimestamp } from '../values/timestamp.ts'
import { toBrowser, toDevice, toOs } from '../values/user-agent.ts'
import type { TopObject } from './json/parse.ts'
import { fold, ShapedObject } from './json/shapes.ts'
import type { TokenReader } from './json/tokens.ts'
import { follow, toJsonText, UNTOLD, untyped, WITH_EXPONENT } from './json/values.ts'
import type { ReadingRules } from './rules.ts'
import { UNWRAPPED } from './unwrap.ts'

// Finds a schema's columns among a record's keys, under any spelling, and converts their values.

const CONVERSIONS: Partial<Record<ColumnType | FieldType, Convert<Cell>>> = {
  text: toText,
  boolean: toBoolean,
  int32: toInteger,
  int64: toInteger,
  double: toNumber,
  timestamp: toTimestamp,
  json: toJson,
  browser: toBrowser,
  os: toOs,
  device: toDevice,
}

const PYTHON_BYTES = /^b(['"]).*\1$/s
const DECIMAL_COMMA = /^([+-]?\d+),(\d+)$/

/** In place of a leaf's number. */
const NO_LEAF = -1
const NOWHERE = -2

/** A key that the schema knows, and the cell that it fills. */
interface Field {
  /** As the schema or the rules spell it. */
  name: string
  cell: number
  type: ColumnType
  convert: Convert<Cell>
  zone: Zone | undefined
  isLenient: boolean
  isOwn: boolean
  /** Its place among the keys that the rules give for its column. */
  choice: number
  /** For a fallback key, its place among its column's fallbacks. */
  fallback: number | null
}

/** A field as one layout of record has it. */
interface Step {
  field: Field
  cell: number
  /** As the record spells it. */
  key: string
  index: number
  /** The folded keys that lead on into a nested object. */
  path: string[]
  layer: number
  /** Where the fast path has the value. */
  leaf: number
  /** Whether an earlier key is a spelling of the same field, in the same layer. */
  isRepeat: boolean
  /** Whether it counts only if an earlier choice, or an inner layer, gave no value. */
  isBackup: boolean
  /** Whether the cell's text follows from this one value's bytes. */
  keepsCode: boolean
}

/** What to do with the values of a record that has these keys. Most files need only one plan. */
export interface Plan {
  tokens: TokenReader | null
  steps: Step[]
  /** By the cell that they may have to fill. */
  fallbacks: [cell: number, steps: Step[]][]
  /** Places in the record's keys. */
  unknown: number[]
  /** The places of keys that fill no built-in column, though an own field may keep them. */
  foreign: number[]
}

export class FieldMapper {
  /** The keys of the lenient fields that had unusable values in the last record. */
  readonly unusable: string[] = []
  /** A key that had text like `b'…'` in the last record. */
  pythonBytes: string | null = null
  /** By folded key. A dotted key stands here whole, and also under its first part with the rest as a path. */
  readonly #known = new Map<string, { field: Field; path: string[] }[]>()
  readonly #byShape = new WeakMap<TopObject, Plan>()
  #last: { object: TopObject; plan: Plan } | undefined
  #lastParsed: (Pick<TopObject, 'keys' | 'layers'> & { plan: Plan }) | undefined
  /** By cell: whether the backup at hand is not needed. */
  readonly #isSettled: boolean[] = []

  /** `unused` are keys that belong in such a record, but that no table holds. */
  constructor(schema: TableSchema, unused: readonly string[], rules: ReadingRules = {}) {
    for (const key of [...unused, ...(rules.unwrap ?? [])]) this.#known.set(fold(key), [])
    const zone = rules.timeZone === undefined ? undefined : zoneNamed(rules.timeZone)
    for (const [cell, [column, { type, from }]] of Object.entries(schema).entries()) {
      if (!from) continue
      const ownType = stagedFieldType(column)
      const convert = from.convert ?? CONVERSIONS[ownType ?? type] ?? (CONVERSIONS[type] as Convert<Cell>)
      const common = {
        cell,
        type,
        convert,
        zone,
        isLenient: from.isLenient ?? false,
        isOwn: ownType !== null,
      }
      // An own field names a key of the raw record, whatever the rules make of that.
      const names = (ownType ? undefined : rules.keys?.[from.key]) ?? [from.key]
      for (const [choice, name] of names.entries()) this.#add({ ...common, name, choice, fallback: null })
      if (!names.map(fold).includes(fold(from.key))) continue
      for (const [fallback, name] of (from.fallback ?? []).entries())
        this.#add({ ...common, name, choice: 0, fallback })
    }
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

  planFor(object: TopObject): Plan {
    if (object === this.#last?.object) return this.#last.plan
    if (object instanceof ShapedObject) {
      const plan = this.#byShape.get(object) ?? this.#newPlan(object)
      this.#byShape.set(object, plan)
      this.#last = { object, plan }
      return plan
    }
    const { keys, layers } = object
    if (
      !this.#lastParsed ||
      !isSameList(keys, this.#lastParsed.keys) ||
      !isSameList(layers, this.#lastParsed.layers)
    ) {
      this.#lastParsed = { keys, layers, plan: this.#newPlan(object) }
    }
    return this.#lastParsed.plan
  }

  /** Starts a draft with the record's values, or answers why one of them rejects it. */
  map(object: TopObject, { tokens, steps, fallbacks }: Plan, draft: ColumnsBuilder): Unusable | null {
    draft.startDraft()
    if (this.unusable.length > 0) this.unusable.length = 0
    this.pythonBytes = null
    for (const step of steps) {
      if (step.isBackup) {
        if (!step.isRepeat) this.#isSettled[step.cell] = draft.has(step.cell)
        if (this.#isSettled[step.cell]) continue
      }
      // A text that comes again in the same bytes is neither converted nor looked at: it gets the same code.
      const code = tokens && step.keepsCode ? tokens.codeAt(step.leaf, draft.listOf(step.cell)) : 0
      if (code !== 0) draft.setCode(step.cell, code)
      const problem = code === 0 && this.#fill(draft, step, object, tokens)
      if (!problem) continue
      if (!step.field.isLenient) return problem
      draft.set(step.cell, null)
      this.unusable.push(step.field.name)
    }
    for (const [cell, own] of fallbacks) {
      if (draft.has(cell)) continue
      const value = fallBack(own, object, tokens)
      if (value instanceof Unusable) return value
      draft.set(cell, value)
    }
    return null
  }

  /** What a record gives for one cell, whatever else is wrong with it. Several values mean that it is ambiguous. */
  valuesFor(object: TopObject, cell: number): (Cell | Unusable)[] {
    const { steps, fallbacks, tokens } = this.planFor(object)
    const values: (Cell | Unusable)[] = []
    for (const step of steps) {
      if (step.cell !== cell) continue
      if (values.length > 0 && !step.isRepeat) break
      const value = convert(step, object, tokens, null)
      if (value !== null) values.push(value)
    }
    const others = values.length === 0 && fallbacks.find(([own]) => own === cell)
    return others ? [fallBack(others[1], object, tokens)].filter((value) => value !== null) : values
  }

  #fill(draft: ColumnsBuilder, step: Step, object: TopObject, tokens: TokenReader | null): Unusable | null {
    const { cell } = step
    const value = convert(step, object, tokens, step.isRepeat ? draft.get(cell) : null)
    if (typeof value === 'object' && value !== null) return value
    // No code is noted for such a text, so it is seen each time.
    if (typeof value === 'string' && value[0] === 'b' && PYTHON_BYTES.test(value))
      this.pythonBytes = step.field.name
    else if (typeof value === 'string' && step.keepsCode && tokens) {
      const code = draft.addText(cell, value)
      tokens.noteCode(step.leaf, draft.listOf(cell), code)
      draft.setCode(cell, code)
      return null
    }
    draft.set(cell, value)
    return null
  }

  #add(field: Field): void {
    append(this.#known, fold(field.name), { field, path: [] })
    const [first = '', ...path] = field.name.split('.').map(fold)
    if (path.length > 0) append(this.#known, first, { field, path })
  }

  #newPlan(object: TopObject): Plan {
    const { keys, layers } = object
    const shape = object instanceof ShapedObject ? object : null
    const found = keys.flatMap((key, index) =>
      (this.#known.get(fold(key)) ?? []).map(({ field, path }) => ({
        field,
        path,
        key,
        index,
        layer: layers?.[index] ?? 0,
      })),
    )
    const steps: Step[] = []
    for (const { field, path, key, index, layer } of found.sort(
      (a, b) => a.field.choice - b.field.choice || b.layer - a.layer,
    )) {
      // A wrapper gives way to its content, but dots and own fields still reach it.
      if (layer === UNWRAPPED && path.length === 0 && !field.isOwn) continue
      const { cell } = field
      const before = steps.findLast((step) => step.cell === cell && step.field.fallback === field.fallback)
      const isRepeat = before?.field === field && before.layer === layer
      const isBackup = before !== undefined && (before.isBackup || !isRepeat)
      const member = shape?.memberAt(index, path)
      const leaf = typeof member === 'number' ? member : member === null ? NOWHERE : NO_LEAF
      const keepsCode = field.type === 'text' && !isRepeat && leaf >= 0
      steps.push({ field, cell, key, index, path, layer, leaf, isRepeat, isBackup, keepsCode })
    }
    const used = new Set(
      steps.flatMap(({ field, path, index }) => (field.isOwn || path.length > 0 ? [] : index)),
    )
    const fallbacks = steps.filter((step) => step.field.fallback !== null)
    return {
      tokens: shape?.tokens ?? null,
      steps: steps.filter((step) => step.field.fallback === null),
      fallbacks: [...groupBy(fallbacks, (step) => step.cell)],
      unknown: keys.flatMap((key, index) => (this.knows(key) ? [] : index)),
      foreign: keys.flatMap((_, index) => (used.has(index) || layers?.[index] === UNWRAPPED ? [] : index)),
    }
  }
}

function isSameList<T>(a: readonly T[] = [], b: readonly T[] = []): boolean {
  return a.length === b.length && a.every((item, index) => item === b[index])
}

function toJson(value: unknown): string | null | Unusable {
  if (value === UNTOLD) return unusable(value, 'which dots do not reach into')
  return value === '' ? null : toJsonText(value)
}

/** `earlier` is what another spelling of the same field gave. */
function convert(step: Step, object: TopObject, tokens: TokenReader | null, earlier: Cell): Cell | Unusable {
  const { field, leaf } = step
  if (leaf === NOWHERE) return earlier
  let raw = tokens && leaf >= 0 ? tokens.valueAt(leaf) : follow(object.valueAt(step.index), step.path)
  if (typeof raw === 'object' && field.convert !== toJson) raw = untyped(raw)
  if (raw === null) return earlier
  const value =
    typeof raw === 'string' && object.separator
      ? convertCell(field, raw, object.separator)
      : field.convert(raw, field.zone)
  if (value === null) return earlier
  if (typeof value === 'object') return new Unusable(`${quote(step.key)} ${value.why}`)
  return earlier === null || earlier === value ? value : ambiguous(step, earlier, value)
}

function convertCell({ type, convert, zone }: Field, text: string, separator: string): Cell | Unusable {
  if (text === '') return null
  // Rounding would make many users one.
  if (type === 'text') return (convert === toUserId && roundedProblem(text)) || convert(text)
  // CSV has no other way to write what JSON gives as a number.
  if (convert === toNumber && WITH_EXPONENT.test(text)) return roundedProblem(text) ?? toNumber(Number(text))
  const [, whole, decimals = ''] = (separator !== ',' && DECIMAL_COMMA.exec(text)) || []
  // Where a whole number belongs, the comma of 1,000 is no decimal one.
  const isDecimal = whole !== undefined && (decimals.length !== 3 || !type.startsWith('int'))
  return convert(isDecimal ? `${whole}.${decimals}` : text, zone)
}

function ambiguous({ field, key }: Step, earlier: Cell, value: Cell): Unusable {
  const again = `${describe(value)} under ${quote(key)}`
  return new Unusable(
    `${quote(field.name)} is ambiguous: it is given as ${describe(earlier)} and again as ${again}`,
  )
}

function fallBack(steps: readonly Step[], object: TopObject, tokens: TokenReader | null): Cell | Unusable {
  const parts: Cell[] = []
  for (const step of steps) {
    const place = step.field.fallback as number
    const earlier = parts[place] ?? null
    const value = step.isBackup && earlier !== null ? earlier : convert(step, object, tokens, earlier)
    if (value instanceof Unusable) return value
    parts[place] = value
  }
  const given = parts.filter((part) => part !== null)
  return given.length > 1 ? given.join(', ') : (given[0] ?? null)
}
