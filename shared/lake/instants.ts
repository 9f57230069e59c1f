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

/** Tells whether a slice may have an event at an instant. One without a list may have any. */
export async function instantTest(
  lake: Store,
  { span, instants }: Slice,
): Promise<(instant: number) => boolean> {
  if (!instants) return () => true
  const has = memberTest((await readColumns(lake, OFFSETS, instants)).offset)
  return (instant) => has(instant - span.start)
}
