import { sum } from '../collections.ts'
import type { Column, ColumnType, Schema } from '../columns/schema.ts'
import { memoize } from '../memoize.ts'
import type { ByteWriter } from './hyparquet.ts'
import type { Bounds } from './statistics.ts'
import { ThriftWriter } from './thrift.ts'

// The footer. The numbers of fields and constants, and the names beside them, are those of
// https://github.com/apache/parquet-format/blob/master/src/main/thrift/parquet.thrift.

const FILE_VERSION = 1
/** The version is this writer's own. The package's would change the bytes of the same rows with every release. */
const CREATED_BY = Buffer.from('sparkify-parquet version 1.0.0')

const PHYSICAL = { BOOLEAN: 0, INT32: 1, INT64: 2, DOUBLE: 5, BYTE_ARRAY: 6 }
const CONVERTED = { UTF8: 0, TIMESTAMP_MICROS: 10 }
const REPETITION = { REQUIRED: 0, OPTIONAL: 1 }
const ENCODING = { PLAIN: 0, RLE: 3, RLE_DICTIONARY: 8 }
const SNAPPY = 1

const PHYSICAL_TYPES: Record<ColumnType, number> = {
  text: PHYSICAL.BYTE_ARRAY,
  boolean: PHYSICAL.BOOLEAN,
  int32: PHYSICAL.INT32,
  int64: PHYSICAL.INT64,
  id: PHYSICAL.INT64,
  double: PHYSICAL.DOUBLE,
  timestamp: PHYSICAL.INT64,
}

const utf8 = memoize((name) => Buffer.from(name))

/** One column of a row group. It has a dictionary if its data does not come first. */
export interface Chunk {
  name: string
  column: Column
  start: number
  dataStart: number
  end: number
  /** Its size before compression. */
  bytes: number
  nulls: number
  bounds: Bounds | null
}

export interface RowGroup {
  rows: number
  chunks: Chunk[]
}

/** Data pages are of version 1, since Snowflake reads version 2 only with its vectorized scanner. */
/** The file's metadata, followed by its length. */
export function writeFooter(file: ByteWriter, schema: Schema, groups: readonly RowGroup[]): void {
  const start = file.offset
  const out = new ThriftWriter(file)
  const columns = Object.entries(schema)
  const rows = sum(groups, (group) => group.rows)
  out.message(() => {
    out.int32(1, FILE_VERSION) // version
    // schema
    out.structs(2, [null, ...columns], (entry) =>
      entry ? writeColumn(out, ...entry) : writeRoot(out, columns.length),
    )
    out.int64(3, rows) // num_rows
    out.structs(4, groups, (group) => writeRowGroup(out, group)) // row_groups
    out.binary(6, CREATED_BY) // created_by
    // Without column_orders, readers ignore the bounds. Each is TYPE_ORDER, the order of the column's type.
    out.structs(7, columns, () => out.emptyStruct(1))
  })
  file.appendUint32(file.offset - start)
}

function writeRoot(out: ThriftWriter, columns: number): void {
  out.binary(4, utf8('root')) // name
  out.int32(5, columns) // num_children
}

/** With both annotations, since Spark goes by the logical type and older readers by the converted one. */
function writeColumn(out: ThriftWriter, name: string, { type, required, id }: Column): void {
  out.int32(1, PHYSICAL_TYPES[type]) // type
  out.int32(3, required ? REPETITION.REQUIRED : REPETITION.OPTIONAL) // repetition_type
  out.binary(4, utf8(name)) // name
  if (type === 'text') out.int32(6, CONVERTED.UTF8) // converted_type
  if (type === 'timestamp') out.int32(6, CONVERTED.TIMESTAMP_MICROS)
  if (id !== undefined) out.int32(9, id) // field_id
  if (type === 'text') out.struct(10, () => out.emptyStruct(1)) // logicalType: STRING
  if (type === 'timestamp') out.struct(10, () => writeTimestampType(out))
}

function writeTimestampType(out: ThriftWriter): void {
  out.struct(8, () => {
    out.boolean(1, true) // isAdjustedToUTC
    out.struct(2, () => out.emptyStruct(2)) // unit: MICROS
  })
}

function writeRowGroup(out: ThriftWriter, { rows, chunks }: RowGroup): void {
  const bytes = sum(chunks, (chunk) => chunk.bytes)
  // columns
  out.structs(1, chunks, (chunk) => {
    out.int64(2, 0) // file_offset, which is deprecated
    out.struct(3, () => writeChunk(out, rows, chunk)) // meta_data
  })
  out.int64(2, bytes) // total_byte_size
  out.int64(3, rows) // num_rows
}

function writeChunk(out: ThriftWriter, rows: number, chunk: Chunk): void {
  const { name, column, start, dataStart, end, bytes } = chunk
  const hasDictionary = start < dataStart
  const encodings = [ENCODING.PLAIN]
  if (!column.required) encodings.push(ENCODING.RLE)
  if (hasDictionary) encodings.push(ENCODING.RLE_DICTIONARY)
  out.int32(1, PHYSICAL_TYPES[column.type]) // type
  out.int32s(2, encodings) // encodings
  out.binaries(3, [utf8(name)]) // path_in_schema
  out.int32(4, SNAPPY) // codec
  out.int64(5, rows) // num_values
  out.int64(6, bytes) // total_uncompressed_size
  out.int64(7, end - start) // total_compressed_size
  out.int64(9, dataStart) // data_page_offset
  if (hasDictionary) out.int64(11, start) // dictionary_page_offset
  out.struct(12, () => writeStatistics(out, chunk)) // statistics
}

function writeStatistics(out: ThriftWriter, { nulls, bounds }: Chunk): void {
  out.int64(3, nulls) // null_count
  if (!bounds) return
  out.binary(5, bounds.max) // max_value
  out.binary(6, bounds.min) // min_value
  out.boolean(7, bounds.isMaxExact) // is_max_value_exact
  out.boolean(8, bounds.isMinExact) // is_min_value_exact
}
