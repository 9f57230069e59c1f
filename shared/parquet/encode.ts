import { type Columns, countRows, isTexts, type Vector } from '../columns/columns.ts'
import type { Column, Schema } from '../columns/schema.ts'
import { ByteWriter, writePageHeader } from './hyparquet.ts'
import { type Chunk, type RowGroup, writeFooter } from './metadata.ts'
import { compress } from './snappy.ts'
import { MAX_PAGE_ROWS, writeValues } from './values.ts'

// Files are put together from hyparquet-writer's parts. Its `ParquetWriter` takes values rather than codes,
// and several times as long, and writes data pages of version 2 only.

const ROW_GROUP_ROWS = MAX_PAGE_ROWS
/** About what a value takes in a file, and what a column adds to it. A good guess saves copying as the file grows. */
const VALUE_BYTES = 4
const COLUMN_BYTES = 256
const MAGIC = Buffer.from('PAR1')

/** Holds one data page at a time, before it is compressed. */
const page = new ByteWriter()

/** Writes the schema's columns as Snappy Parquet. The same rows always give the same bytes. */
export function encodeParquet<S extends Schema>(schema: S, columns: Columns<S>): Uint8Array {
  const rows = countRows(columns)
  const entries = Object.entries(schema)
  const file = new ByteWriter(entries.length * (COLUMN_BYTES + rows * VALUE_BYTES))
  file.appendBytes(MAGIC)
  const groups: RowGroup[] = []
  for (let start = 0; start < rows; start += ROW_GROUP_ROWS) {
    const end = Math.min(start + ROW_GROUP_ROWS, rows)
    const chunks = entries.map(([name, column]) =>
      writeChunk(file, name, column, between(columns[name] as Vector, start, end), end - start),
    )
    groups.push({ rows: end - start, chunks })
  }
  writeFooter(file, schema, groups)
  file.appendBytes(MAGIC)
  return file.getBytes()
}

function between(vector: Vector, start: number, end: number): Vector {
  if (end - start === (isTexts(vector) ? vector.codes : vector).length) return vector
  return isTexts(vector) ? vector.withCodes(vector.codes.subarray(start, end)) : vector.subarray(start, end)
}

/** One column of a row group: its dictionary if it has one, and one page of data. */
function writeChunk(file: ByteWriter, name: string, column: Column, vector: Vector, rows: number): Chunk {
  page.moveTo(0)
  const { nulls, bounds, dictionary } = writeValues(page, column, vector)
  if (column.required && nulls > 0) throw new Error(`The column ${name} must not hold null`)
  const start = file.offset
  let saved = dictionary ? writePage(file, 'dictionary', dictionary.count, dictionary.plain) : 0
  const dataStart = file.offset
  saved += writePage(file, dictionary ? 'codes' : 'values', rows, page.getBytes())
  const end = file.offset
  return { name, column, start, dataStart, end, bytes: end - start + saved, nulls, bounds }
}

/** Returns how many bytes compression saved. */
function writePage(
  file: ByteWriter,
  kind: 'dictionary' | 'codes' | 'values',
  count: number,
  data: Uint8Array,
): number {
  const stored = compress(data)
  const isDictionary = kind === 'dictionary'
  writePageHeader(file, {
    type: isDictionary ? 'DICTIONARY_PAGE' : 'DATA_PAGE',
    uncompressed_page_size: data.length,
    compressed_page_size: stored.length,
    [isDictionary ? 'dictionary_page_header' : 'data_page_header']: {
      num_values: count,
      encoding: kind === 'codes' ? 'RLE_DICTIONARY' : 'PLAIN',
      definition_level_encoding: 'RLE',
      repetition_level_encoding: 'RLE',
    },
  })
  file.appendBytes(stored)
  return data.length - stored.length
}
