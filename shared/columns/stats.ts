import { type Columns, isTexts, type Numbers, type Vector } from './columns.ts'
import type { Schema } from './schema.ts'

/**
 * A column's nulls and, unless it holds text or nothing but nulls, its least and greatest value. Timestamps
 * are epoch milliseconds, and ids are decimal text because JSON would round them.
 */
export type ColumnStats = [nulls: number, min?: number | string, max?: number | string]

export function statsOf<S extends Schema>(schema: S, columns: Columns<S>): Record<string, ColumnStats> {
  return Object.fromEntries(Object.keys(schema).map((name) => [name, columnStats(columns[name] as Vector)]))
}

function columnStats(vector: Vector): ColumnStats {
  if (isTexts(vector)) return [countZeros(vector.codes)]
  if (vector instanceof Float64Array) return numberStats(vector)
  if (vector.length === 0) return [0]
  const { min, max } = rangeOfIds(vector)
  return [0, String(min), String(max)]
}

/** Takes at least one. */
export function rangeOfIds(ids: BigInt64Array): { min: bigint; max: bigint } {
  const range = { min: ids[0] as bigint, max: ids[0] as bigint }
  // Ids mostly ascend, and then few BigInts are kept.
  for (let row = 0, last = ids.length - 1; row <= last; row++) {
    if ((ids[row] as bigint) < range.min) range.min = ids[row] as bigint
    if ((ids[last - row] as bigint) > range.max) range.max = ids[last - row] as bigint
  }
  return range
}

function countZeros(codes: Int32Array): number {
  let zeros = 0
  for (let row = 0; row < codes.length; row++) if (codes[row] === 0) zeros++
  return zeros
}

function numberStats(numbers: Numbers): ColumnStats {
  const { nulls, min, max } = rangeOf(numbers)
  return nulls < numbers.length ? [nulls, min, max] : [nulls]
}

/** With nothing but nulls, `min` is above `max`. */
export function rangeOf(numbers: Numbers): { nulls: number; min: number; max: number } {
  let nulls = 0
  let min = Number.POSITIVE_INFINITY
  let max = Number.NEGATIVE_INFINITY
  for (let row = 0; row < numbers.length; row++) {
    const number = numbers[row] as number
    if (Number.isNaN(number)) nulls++
    if (number < min) min = number
    if (number > max) max = number
  }
  return { nulls, min, max }
}
