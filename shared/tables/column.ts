import type { Cell } from '../columns/builder.ts'
import type { Column, ColumnType, RowOf } from '../columns/schema.ts'
import type { Convert } from '../values/convert.ts'

// The words in which a column is declared. It is copied from the raw record, derived from such values, or left to
// its table's `build`.

/** Where a raw record holds a column's value. */
export interface RawField {
  /** Matches in any case and spelling. Dots reach into nested objects. */
  key: string
  /** The default is the usual conversion for the column's type. */
  convert?: Convert<Cell>
  /** An unusable value becomes null and raises a finding, where it would otherwise reject the record. */
  isLenient?: boolean
  /** Keys that are looked at only if `key` has no value. If several have one, they are joined by commas. */
  fallback?: string[]
  /** The value of a record that has none. */
  otherwise?: Cell
  /** Its name in staged files, if that is not the column's. */
  stagedAs?: string
}

export interface Formula {
  /** Copied columns, by their names in staged files. */
  inputs: TableSchema
  version: number
  compute(inputs: never): Cell
}

export interface TableColumn extends Column {
  comment: string
  from?: RawField
  formula?: Formula
  /** In a lake's schema: a built-in column's name in its description, which an own field may have taken from it. */
  declaredAs?: string
}

export type TableSchema = Record<string, TableColumn>

export interface NotNull<Type extends ColumnType> extends TableColumn {
  type: Type
  required: true
}

interface Nullable extends TableColumn {
  required: false
}

export function notNull<Type extends ColumnType>(
  type: Type,
  comment: string,
): { type: Type; required: true; comment: string } {
  return { type, required: true, comment }
}

export function nullable<Type extends ColumnType>(
  type: Type,
  comment: string,
): { type: Type; required: false; comment: string } {
  return { type, required: false, comment }
}

/** Reading, staging and building it need no other code. It is nullable, since archived files were read without it. */
export function copied<Declared extends Nullable>(
  key: string,
  column: Declared,
  options: Omit<RawField, 'key'> = {},
): Declared & { from: RawField } {
  return { ...column, from: { key, ...options } }
}

/** Worked out for each row from its record alone. Raise `version` whenever `compute` would answer differently. */
export function derived<
  Declared extends TableColumn,
  Inputs extends Record<string, TableColumn & { from: RawField }>,
>(
  column: Declared,
  formula: {
    inputs: Inputs
    version: number
    compute(inputs: RowOf<Inputs>): RowOf<{ value: NoInfer<Declared> }>['value'] & Cell
  },
): Declared & { formula: Formula } {
  return { ...column, formula }
}

export function stagedName(name: string, { from }: TableColumn): string {
  return from?.stagedAs ?? name
}

/** What staged files must hold to fill some tables. Throws if one name would stand for two things. */
export function stagedColumns(...tables: TableSchema[]): TableSchema {
  const staged: TableSchema = {}
  const columns = tables.flatMap((table) => Object.entries(table))
  for (const [own, { id: _id, ...column }] of columns.flatMap((each) =>
    Object.entries(each[1].formula?.inputs ?? { [each[0]]: each[1] }),
  )) {
    if (!column.from) continue
    const name = stagedName(own, column)
    const other = staged[name] ?? column
    if (other.from?.key !== column.from.key || other.type !== column.type) {
      throw new Error(
        `Two columns are staged as ${name}, with other keys or types. Give one its own stagedAs.`,
      )
    }
    staged[name] = other
  }
  return staged
}
