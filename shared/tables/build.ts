import { daySpan } from '../calendar.ts'
import { stretches } from '../collections.ts'
import {
  type AnyColumns,
  at,
  compareNumbers,
  countRows,
  isTexts,
  mapColumns,
  type Numbers,
  numberAt,
  ranksOf,
  rowsWhere,
  type Selection,
  Texts,
  takeRows,
  takeValues,
  usedTexts,
  type Vector,
} from '../columns/columns.ts'
import { columnsOfCells, toRows } from '../columns/rows.ts'
import { type Formula, stagedName, type TableColumn, type TableSchema } from './column.ts'
import { type MatchIndex, matchPlays, PLAYED } from './matching.ts'
import type { UserSummary } from './records.ts'
import { DAY_TABLES, describeTable, type TableName } from './registry.ts'
import type { Distinct } from './resolve.ts'
import type { AnyChosen, Catalog, SliceRows, Table } from './table.ts'

// Calls the tables' own `build`, and does the rest for them: copied columns, derived ones, and combining a day's rows.

const COMBINATIONS = { sum: (a: number, b: number) => a + b, min: Math.min, max: Math.max }

/** Leaves out the instants that are `taken` by earlier plays. Also gives the hashes of the match keys played. */
export function sliceRowsOf(
  day: string,
  { plays, others }: Distinct,
  index: MatchIndex,
  taken: ReadonlySet<number>,
): SliceRows & { playedKeys: number[] } {
  const { events, instants: times } = plays
  const { matches, playedKeys } = matchPlays(takeRows(PLAYED, events, plays.rows), index)
  const firsts = plays.rows.filter((_, i) => i === 0 || times[i] !== times[i - 1])
  const rows = taken.size > 0 ? firsts.filter((row) => !taken.has(at(events.ts, row))) : firsts
  const instants = { day, rows, instants: takeValues(events.ts, rows) }
  return { plays: { ...plays, matches }, others, instants, playedKeys }
}

/** Whether a table may show a value of an instant's first play, which one more play at that instant could change. */
export const SHOWS_FIRST_PLAY = DAY_TABLES.map(describeTable).some((table) =>
  table.kind === 'event'
    ? table.of === 'instants' && Object.values(table.columns).some(({ from, formula }) => from ?? formula)
    : true,
)

/** What a table is built from. Each kind takes one of these. */
type Input = { slice: SliceRows } | { summary: UserSummary } | { catalog: Catalog }

export function buildTable(name: TableName, schema: TableSchema, input: Input): AnyColumns {
  const table = describeTable(name)
  const { slice, summary, catalog } = input as { slice: SliceRows; summary: UserSummary; catalog: Catalog }
  const filled = (staged: object, chosen: AnyChosen): AnyColumns =>
    fill(name, schema, staged as AnyColumns, chosen)
  switch (table.kind) {
    case 'event':
      return filled(slice.plays.events, { rows: slice[table.of].rows, columns: table.build(slice[table.of]) })
    case 'day': {
      const { rows, columns } = table.build(slice)
      const start_time = new Float64Array(rows.length).fill(daySpan(slice.instants.day).start)
      return combine(name, schema, filled(slice.plays.events, { rows, columns: { ...columns, start_time } }))
    }
    case 'user':
      return filled(summary, table.build(summary))
    case 'artist':
      return filled(catalog.songs, table.build(catalog))
    case 'song': {
      const rows = catalog.byArtist.flat()
      return filled(catalog.songs, { rows, columns: table.build(catalog.songs, rows) })
    }
  }
}

/** One row for each key of a day's table, in the keys' order. Nulls do not count. */
export function combine(name: TableName, schema: TableSchema, all: AnyColumns): AnyColumns {
  const table = describeTable(name) as Table & { kind: 'day' }
  const keys = table.key.map((column) => all[column] as Vector).map(orderOf)
  const compare = (a: number, b: number): number => keys.reduce((order, key) => order || key(a, b), 0)
  const groups = [...stretches(rowsWhere(all).sort(compare), (a, b) => compare(a, b) === 0)]
  const combined: AnyColumns = takeRows(
    schema,
    all,
    groups.map(([first]) => first),
  )
  for (const [column, how] of Object.entries(table.combine)) {
    combined[column] = Float64Array.from(groups, (rows) => {
      const values = rows.flatMap((row) => numberAt(all[column] as Numbers, row) ?? [])
      return values.length > 0 ? values.reduce((a, b) => COMBINATIONS[how](a, b)) : Number.NaN
    })
  }
  return combined
}

function orderOf(vector: Vector): (a: number, b: number) => number {
  if (vector instanceof BigInt64Array) return (a, b) => Number((vector[a] as bigint) - (vector[b] as bigint))
  const numbers = isTexts(vector) ? new Float64Array(ranksOf(vector)) : vector
  return (a, b) => compareNumbers(numbers, a, b)
}

function fill(
  table: TableName,
  schema: TableSchema,
  staged: AnyColumns,
  { rows, columns }: AnyChosen,
): AnyColumns {
  return mapColumns(schema, (name) => {
    const column = schema[name] as TableColumn
    const own = column.declaredAs && columns[column.declaredAs]
    if (own && countRows({ own }) !== rows.length) {
      throw new Error(
        `The build of ${table} gave ${countRows({ own })} values of ${name} for ${rows.length} rows`,
      )
    }
    if (own) return own
    if (column.formula) return derive(column, column.formula, staged, rows)
    return takeValues(staged[stagedName(column.declaredAs ?? name, column)] as Vector, rows)
  })
}

function derive(
  column: TableColumn,
  { inputs, compute }: Formula,
  staged: AnyColumns,
  rows: Selection,
): Vector {
  const taken: AnyColumns = mapColumns(inputs, (name) =>
    takeValues(staged[stagedName(name, inputs[name] as TableColumn)] as Vector, rows),
  )
  const computeFor = (all: AnyColumns): Vector =>
    columnsOfCells(
      { column },
      toRows(inputs, all).map((row) => [compute(row as never)]),
    ).column
  const [[name, only], ...more] = Object.entries(taken) as [[string, Vector]]
  if (more.length > 0 || !isTexts(only)) return computeFor(taken)
  // A text comes again and again, so the formula is asked once for each.
  const { codes, values } = usedTexts(only)
  const firstUsed = codes.includes(0) ? 0 : 1
  const distinct = new Texts(Int32Array.from(values.keys()).subarray(firstUsed), values, false)
  return takeValues(
    computeFor({ [name]: distinct }),
    Array.from(codes, (code) => code - firstUsed),
  )
}
