import { at, type Numbers } from '../columns/columns.ts'
import { required } from '../columns/schema.ts'
import { memberTest } from '../columns/sorted.ts'
import type { Store } from '../storage/store.ts'
import type { Slice } from './commit.ts'
import { type DataFile, type FileWriter, readColumns } from './files.ts'

// Events at different instants cannot be copies, or share a key. So a big slice lists its instants, and a late event
// mostly needs no other look at it.

/** Milliseconds into the slice's span. */
const OFFSETS = { offset: required('int32') }

/** Takes instants in order. */
export function writeInstants(
  writer: FileWriter,
  { name, span }: Pick<Slice, 'name' | 'span'>,
  instants: Numbers,
  previous?: DataFile,
): Promise<DataFile> {
  const offset = new Float64Array(instants.length)
  for (let i = 0; i < instants.length; i++) offset[i] = at(instants, i) - span.start
  return writer.columns(`instants-${name}`, OFFSETS, { offset }, previous)
}

/** Those of some instants at which a slice may have an event. One without a list may have any. */
export async function instantsIn(
  lake: Store,
  { span, instants: file }: Slice,
  instants: Numbers,
): Promise<Numbers> {
  if (!file || instants.length === 0) return instants
  const has = memberTest((await readColumns(lake, OFFSETS, file)).offset)
  const found = new Float64Array(instants.length)
  let count = 0
  for (const instant of instants) if (has(instant - span.start)) found[count++] = instant
  return found.subarray(0, count)
}
