import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import { writePageHeader } from 'hyparquet-writer/src/datapage.js'
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js'
import { snappyCompressor } from 'hysnappy'
import type { Span } from '../model/calendar.ts'
import type { Column } from '../model/schema.ts'
import { dictionaryOf } from './dictionary.ts'
import { encodePlain } from './plain.ts'
import { type ColumnMetaData, PARQUET_TYPES, type PageHeader } from './types.ts'

const NO_LEVELS = new Uint8Array()

const compress = snappyCompressor()

/** Writes one column of a row group: its dictionary if values repeat, and one data page. */
export function writeChunk(
  file: ByteWriter,
  { name, type, required }: Column & { name: string },
  column: ArrayLike<unknown>,
  rows: Span,
): ColumnMetaData {
  const count = rows.end - rows.start
  const { values, isPresent } = withoutNulls(column, rows)
  const nulls = count - values.length
  if (required && nulls > 0) throw new Error(`The column ${name} must not hold null`)

  const start = file.offset
  const dictionary = type === 'boolean' ? null : dictionaryOf(values)
  const encoding = dictionary ? 'RLE_DICTIONARY' : 'PLAIN'
  let size = 0
  if (dictionary) {
    size += writePage(file, NO_LEVELS, encodePlain(type, dictionary.values), {
      type: 'DICTIONARY_PAGE',
      dictionary_page_header: { num_values: dictionary.values.length, encoding: 'PLAIN' },
    })
  }
  const dataStart = file.offset
  const levels = required ? NO_LEVELS : pack(isPresent, 1)
  const data = dictionary ? packCodes(dictionary.codes, dictionary.values.length) : encodePlain(type, values)
  size += writePage(file, levels, data, {
    type: 'DATA_PAGE_V2',
    data_page_header_v2: {
      num_values: count,
      num_nulls: nulls,
      num_rows: count,
      encoding,
      definition_levels_byte_length: levels.length,
      repetition_levels_byte_length: 0,
      is_compressed: true,
    },
  })

  return {
    type: PARQUET_TYPES[type].type,
    encodings: dictionary ? ['PLAIN', encoding] : [encoding],
    path_in_schema: [name],
    codec: 'SNAPPY',
    num_values: BigInt(count),
    total_uncompressed_size: BigInt(size),
    total_compressed_size: BigInt(file.offset - start),
    dictionary_page_offset: dictionary ? BigInt(start) : undefined,
    data_page_offset: BigInt(dataStart),
    // Files are ordered by time, so only these bounds let a reader skip anything.
    statistics: type === 'timestamp' || type === 'int64' ? boundsOf(values as number[], nulls) : undefined,
  }
}

function withoutNulls(
  column: ArrayLike<unknown>,
  { start, end }: Span,
): { values: unknown[]; isPresent: Int32Array } {
  const values = new Array<unknown>(end - start)
  const isPresent = new Int32Array(end - start)
  let count = 0
  for (let row = start; row < end; row++) {
    const value = column[row]
    if (value === null) continue
    values[count++] = value
    isPresent[row - start] = 1
  }
  values.length = count
  return { values, isPresent }
}

/** Returns the page's size before compression, with its header. */
function writePage(
  file: ByteWriter,
  levels: Uint8Array,
  data: Uint8Array,
  header: Omit<PageHeader, 'compressed_page_size' | 'uncompressed_page_size'>,
): number {
  const start = file.offset
  const compressed = compress(data)
  writePageHeader(file, {
    ...header,
    uncompressed_page_size: levels.length + data.length,
    compressed_page_size: levels.length + compressed.length,
  })
  file.appendBytes(levels)
  const size = file.offset - start + data.length
  file.appendBytes(compressed)
  return size
}

function packCodes(codes: Int32Array, distinct: number): Uint8Array {
  const bits = 32 - Math.clz32(distinct - 1)
  return pack(codes, bits, [bits])
}

function pack(numbers: Int32Array, bits: number, prefix: number[] = []): Uint8Array {
  const packed = new ByteWriter(Math.ceil((numbers.length * bits) / 8) + 16)
  for (const byte of prefix) packed.appendUint8(byte)
  writeRleBitPackedHybrid(packed, numbers, bits)
  return packed.getBytes()
}

function boundsOf(values: readonly (number | bigint)[], nulls: number): ColumnMetaData['statistics'] {
  let [min, max] = [values[0], values[0]]
  for (const value of values) {
    if (value < (min as number)) min = value
    if (value > (max as number)) max = value
  }
  return { min_value: min, max_value: max, null_count: BigInt(nulls) }
}
