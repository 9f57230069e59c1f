import { sum } from '../collections.ts'
import {
  type Columns,
  concatVectors,
  isTexts,
  mapColumns,
  type Numbers,
  Texts,
  textsOf,
  type Vector,
} from '../columns/columns.ts'
import type { ColumnType, Schema } from '../columns/schema.ts'
import { readHybrid } from './hybrid.ts'
import {
  type ColumnMetaData,
  type DataPageHeader,
  type DataPageHeaderV2,
  type Encoding,
  type PageHeader,
  type ParquetType,
  parquetHeader,
  parquetMetadata,
  type SchemaElement,
} from './hyparquet.ts'
import { decodeNumbers, decodeTexts, LENGTH_BYTES } from './plain.ts'
import { uncompress } from './snappy.ts'

// Only for the lake's own files: flat columns in Snappy pages of version 1 or 2, plain or with a dictionary.
// hyparquet's whole reader would turn the codes of a dictionary into values, where we want to keep them.

const NUMBER_TYPES: Partial<Record<ParquetType, ColumnType>> = {
  INT32: 'int32',
  INT64: 'int64',
  DOUBLE: 'double',
}

interface StoredColumn {
  type: ColumnType
  required: boolean
}

interface DataPage {
  encoding: Encoding
  /** The values that are not null, and how many those are. */
  data: Uint8Array
  count: number
  /** 1 for each row that has a value, or `null` if all do. */
  levels: Int32Array | null
}

/**
 * Reads the schema's columns only, by name. Numbers are read as the file stores them, whichever kind of number the
 * schema asks for, and an optional column that the file lacks is all null.
 */
export function decodeParquet<S extends Schema>(schema: S, bytes: Uint8Array): Columns<S> {
  const file = bufferOf(bytes)
  const { schema: elements, row_groups, num_rows } = parquetMetadata(file)
  const stored = elements.slice(1)
  return mapColumns(schema, (name, type) => {
    const index = stored.findIndex((element) => element.name === name)
    const element = stored[index]
    if (!element) {
      if (schema[name]?.required) throw new Error(`The file has no column ${name}`)
      return onlyNulls(type, Number(num_rows))
    }
    const column = { type: storedType(element, type), required: element.repetition_type === 'REQUIRED' }
    const pages = row_groups.flatMap(({ columns }) =>
      readPages(file, columns[index]?.meta_data as ColumnMetaData, column),
    )
    return concatVectors(type, pages)
  })
}

export function uncompressedBytes(bytes: Uint8Array): number {
  return sum(parquetMetadata(bufferOf(bytes)).row_groups, (group) => Number(group.total_byte_size))
}

export function columnNames(bytes: Uint8Array): string[] {
  const [, ...columns] = parquetMetadata(bufferOf(bytes)).schema
  return columns.map(({ name }) => name)
}

function bufferOf(bytes: Uint8Array): ArrayBuffer {
  return (bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes)).buffer as ArrayBuffer
}

function onlyNulls(type: ColumnType, rows: number): Vector {
  if (type === 'text') return new Texts(new Int32Array(rows), [null], true)
  return new Float64Array(rows).fill(Number.NaN)
}

function storedType({ name, type, logical_type }: SchemaElement, wanted: ColumnType): ColumnType {
  if (wanted === 'text') {
    if (type === 'BYTE_ARRAY') return 'text'
  } else if (wanted === 'boolean') {
    if (type === 'BOOLEAN') return 'boolean'
  } else if (wanted === 'id') {
    if (type === 'INT64') return 'id'
  } else if (logical_type?.type === 'TIMESTAMP') {
    // Format 1 stored milliseconds, which need no conversion.
    if (logical_type.unit === 'MILLIS') return 'int64'
    if (logical_type.unit === 'MICROS') return 'timestamp'
  } else if (type && NUMBER_TYPES[type]) return NUMBER_TYPES[type]
  throw new Error(`The column ${name} is stored as ${type}, which cannot be read as ${wanted}`)
}

function readPages(file: ArrayBuffer, chunk: ColumnMetaData, column: StoredColumn): Vector[] {
  const reader = {
    view: new DataView(file),
    offset: Number(chunk.dictionary_page_offset ?? chunk.data_page_offset),
  }
  const pages: Vector[] = []
  const mayHaveNulls = chunk.statistics?.null_count !== 0n
  let dictionary: Vector | null = null
  for (const end = reader.offset + Number(chunk.total_compressed_size); reader.offset < end; ) {
    const header = parquetHeader(reader)
    const stored = new Uint8Array(file, reader.offset, header.compressed_page_size)
    reader.offset += stored.length
    if (header.dictionary_page_header) {
      const data = uncompress(stored, header.uncompressed_page_size)
      dictionary = readPlain(column.type, data, header.dictionary_page_header.num_values)
    } else {
      const page = header.data_page_header
        ? openV1(header, stored, column.required, mayHaveNulls)
        : openV2(header, stored)
      const values = readValues(column.type, page, dictionary)
      pages.push(page.levels ? withNulls(values, page.levels) : values)
    }
  }
  return pages
}

/** The levels are compressed with the values, and follow their own length. Required columns have none. */
function openV1(header: PageHeader, stored: Uint8Array, required: boolean, mayHaveNulls: boolean): DataPage {
  const { num_values, encoding } = header.data_page_header as DataPageHeader
  const data = uncompress(stored, header.uncompressed_page_size)
  if (required) return { encoding, data, count: num_values, levels: null }
  const end = LENGTH_BYTES + new DataView(data.buffer).getUint32(0, true)
  const levels = mayHaveNulls ? readHybrid(data.subarray(LENGTH_BYTES, end), num_values, 1) : null
  // Moved to the start of their buffer, where typed arrays are aligned.
  const values = data.copyWithin(0, end).subarray(0, data.length - end)
  return { encoding, data: values, count: levels ? countValues(levels) : num_values, levels }
}

function countValues(levels: Int32Array): number {
  let count = 0
  for (let row = 0; row < levels.length; row++) count += levels[row] as number
  return count
}

/** The levels come first, and are not compressed. */
function openV2(header: PageHeader, stored: Uint8Array): DataPage {
  const page = header.data_page_header_v2 as DataPageHeaderV2
  const levelBytes = page.definition_levels_byte_length
  return {
    encoding: page.encoding,
    data: uncompress(stored.subarray(levelBytes), header.uncompressed_page_size - levelBytes),
    count: page.num_values - page.num_nulls,
    levels: page.num_nulls > 0 ? readHybrid(stored.subarray(0, levelBytes), page.num_values, 1) : null,
  }
}

function readValues(
  type: ColumnType,
  { encoding, data, count }: DataPage,
  dictionary: Vector | null,
): Vector {
  if (encoding === 'PLAIN') return readPlain(type, data, count)
  // For booleans only.
  if (encoding === 'RLE') return new Float64Array(readHybrid(data.subarray(LENGTH_BYTES), count, 1))
  if (!dictionary || (encoding !== 'RLE_DICTIONARY' && encoding !== 'PLAIN_DICTIONARY'))
    throw new Error(`The lake has no pages in the encoding ${encoding}`)
  return lookUp(dictionary, readHybrid(data.subarray(1), count, data[0] ?? 0))
}

function readPlain(type: ColumnType, data: Uint8Array, count: number): Vector {
  if (type === 'id') return new BigInt64Array(data.buffer, 0, count)
  return type === 'text' ? textsOf(decodeTexts(data)) : decodeNumbers(type, data, count)
}

/** Takes over `codes`. */
function lookUp(dictionary: Vector, codes: Int32Array): Vector {
  if (isTexts(dictionary)) {
    for (let row = 0; row < codes.length; row++) codes[row] = (codes[row] as number) + 1
    return new Texts(codes, dictionary.values, true)
  }
  if (dictionary instanceof BigInt64Array)
    return BigInt64Array.from(codes, (code) => dictionary[code] as bigint)
  return Float64Array.from(codes, (code) => dictionary[code] as number)
}

/** Spreads the values out over the rows whose level is 1. */
function withNulls(values: Vector, levels: Int32Array): Vector {
  return isTexts(values)
    ? values.withCodes(spreadCodes(values.codes, levels))
    : spreadNumbers(values as Numbers, levels)
}

/** Takes over `levels`. Multiplying spares a branch that the processor cannot foresee. */
function spreadCodes(codes: Int32Array, levels: Int32Array): Int32Array {
  for (let row = 0, next = 0; next < codes.length; row++) {
    const level = levels[row] as number
    levels[row] = level * (codes[next] as number)
    next += level
  }
  return levels
}

function spreadNumbers(values: Numbers, levels: Int32Array): Numbers {
  const numbers = new Float64Array(levels.length)
  for (let row = 0, next = 0; row < levels.length; row++) {
    numbers[row] = levels[row] ? (values[next++] as number) : Number.NaN
  }
  return numbers
}
