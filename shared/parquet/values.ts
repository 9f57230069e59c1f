import { at, isTexts, type Numbers, type Texts, textsOf, type Vector } from '../model/columns.ts'
import type { ColumnType } from '../model/schema.ts'
import { NO_ROW, TextIndex } from '../model/text-index.ts'
import { bytesOf, encodeNumbers, encodeTexts, type NumberType } from './plain.ts'

/** Texts get a dictionary if fewer than this share of them are distinct. */
const MAX_DISTINCT_SHARE = 0.9

/** A column's values as Parquet stores them: without the nulls, which `levels` mark with 0. */
export interface StoredValues {
  levels: Int32Array
  nulls: number
  /** The values or, if there are `codes`, their dictionary. */
  plain: Uint8Array
  codes?: { ofValues: Int32Array; distinct: number }
  bounds?: [min: number | bigint, max: number | bigint]
}

export function storeValues(type: ColumnType, vector: Vector, start: number, end: number): StoredValues {
  if (isTexts(vector)) return storeTexts({ ...vector, codes: vector.codes.subarray(start, end) })
  const own = vector.subarray(start, end)
  if (own instanceof Float64Array) return storeNumbers(type as NumberType, own)
  return {
    levels: new Int32Array(own.length).fill(1),
    nulls: 0,
    plain: bytesOf(own),
    bounds: boundsOfIds(own),
  }
}

/** Numbers the texts in the order of their first use, so that the bytes depend on the rows alone. */
function storeTexts({ codes, values, isDistinct }: Texts): StoredValues {
  const levels = new Int32Array(codes.length)
  const stored = new Int32Array(codes.length)
  const renumbered = new Int32Array(values.length)
  const used: string[] = []
  let count = 0
  for (let row = 0; row < codes.length; row++) {
    const code = at(codes, row)
    if (code === 0) continue
    renumbered[code] ||= used.push(values[code] as string)
    levels[row] = 1
    stored[count++] = at(renumbered, code) - 1
  }

  const ofValues = stored.subarray(0, count)
  const dictionary = isDistinct ? used : mergeRepeats(used, ofValues)
  const nulls = codes.length - count
  if (dictionary.length < count * MAX_DISTINCT_SHARE) {
    return { levels, nulls, plain: encodeTexts(dictionary), codes: { ofValues, distinct: dictionary.length } }
  }
  const texts =
    dictionary.length === count ? dictionary : Array.from(ofValues, (code) => dictionary[code] as string)
  return { levels, nulls, plain: encodeTexts(texts) }
}

/** Returns the distinct texts, and changes `codes` to match. */
function mergeRepeats(texts: string[], codes: Int32Array): string[] {
  const index = new TextIndex(textsOf([null, ...texts]))
  if (index.size === texts.length) return texts
  const distinct: string[] = []
  const merged = new Int32Array(texts.length)
  texts.forEach((text, code) => {
    const earlier = index.previous(code)
    merged[code] = earlier === NO_ROW ? distinct.push(text) - 1 : at(merged, earlier)
  })
  for (let row = 0; row < codes.length; row++) codes[row] = at(merged, at(codes, row))
  return distinct
}

/** Without a dictionary: Snappy takes out nearly as much, in less time. */
function storeNumbers(type: NumberType, numbers: Numbers): StoredValues {
  const levels = new Int32Array(numbers.length)
  const present = new Float64Array(numbers.length)
  let count = 0
  let min = Number.POSITIVE_INFINITY
  let max = Number.NEGATIVE_INFINITY
  for (let row = 0; row < numbers.length; row++) {
    const number = numbers[row] as number
    if (Number.isNaN(number)) continue
    levels[row] = 1
    present[count++] = number
    if (number < min) min = number
    if (number > max) max = number
  }
  const plain = encodeNumbers(type, present.subarray(0, count))
  // Files are ordered by time, so only these bounds and the ids' let a reader skip anything.
  const hasBounds = count > 0 && (type === 'timestamp' || type === 'int64')
  return { levels, nulls: numbers.length - count, plain, bounds: hasBounds ? [min, max] : undefined }
}

function boundsOfIds(ids: BigInt64Array): [bigint, bigint] {
  const sorted = ids.toSorted()
  return [sorted[0] as bigint, sorted.at(-1) as bigint]
}
