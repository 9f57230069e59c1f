import type { RowOf, Schema } from './schema.ts'

/** Rows held column by column. Events are too many for an object each. */
export type Columns<S extends Schema> = { [Name in keyof S]: ArrayLike<RowOf<S>[Name]> }

/** Row numbers, which pick some rows of `Columns` in some order. */
export type Selection = readonly number[]

type AnyColumns = Record<string, ArrayLike<unknown>>

/** For a row number that is known to exist. */
export function at<Value>(column: ArrayLike<Value>, row: number): Value {
  return column[row] as Value
}

export function countRows(columns: AnyColumns): number {
  return Object.values(columns)[0]?.length ?? 0
}

export function rowsWhere(columns: AnyColumns, isWanted: (row: number) => boolean = () => true): number[] {
  const rows: number[] = []
  for (let row = 0, end = countRows(columns); row < end; row++) if (isWanted(row)) rows.push(row)
  return rows
}

export function take<Value>(column: ArrayLike<Value>, rows: Selection): Value[] {
  const taken = new Array<Value>(rows.length)
  for (let i = 0; i < rows.length; i++) taken[i] = column[rows[i] as number] as Value
  return taken
}

export function takeRows<S extends Schema>(schema: S, columns: Columns<S>, rows: Selection): Columns<S> {
  return mapColumns(schema, (name) => take(columns[name], rows))
}

export function concatRows<S extends Schema>(schema: S, parts: readonly Columns<S>[]): Columns<S> {
  if (parts.length === 1) return at(parts, 0)
  return mapColumns(schema, (name) =>
    ([] as unknown[]).concat(...parts.map((part) => Array.from(part[name]))),
  )
}

export function toColumns<S extends Schema>(schema: S, rows: readonly RowOf<S>[]): Columns<S> {
  return mapColumns(schema, (name) => rows.map((row) => row[name]))
}

export function toRows<S extends Schema>(schema: S, columns: Columns<S>): RowOf<S>[] {
  const names = Object.keys(schema)
  // Copies of one blank row share a shape, which keeps every later pass over them fast.
  const blank: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]))
  const rows = Array.from({ length: countRows(columns) }, () => ({ ...blank }))
  for (const name of names) {
    const column = columns[name] as ArrayLike<unknown>
    rows.forEach((row, i) => {
      row[name] = column[i]
    })
  }
  return rows as RowOf<S>[]
}

export function mapColumns<S extends Schema>(
  schema: S,
  columnOf: (name: keyof S & string) => ArrayLike<unknown>,
): Columns<S> {
  return Object.fromEntries(Object.keys(schema).map((name) => [name, columnOf(name)])) as Columns<S>
}
