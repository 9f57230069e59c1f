import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js'
import { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import { type Columns, countRows } from '../model/columns.ts'
import type { Schema } from '../model/schema.ts'
import { writeChunk } from './chunk.ts'
import { type FileMetaData, PARQUET_TYPES, type RowGroup, type SchemaElement } from './types.ts'

// Files are put together from hyparquet-writer's parts. Its `ParquetWriter` serves any schema, nested ones
// too, and takes several times as long over flat columns of known types.

const ROW_GROUP_ROWS = 128 * 1024
const MAGIC = Buffer.from('PAR1')

/** Writes the schema's columns as Snappy Parquet. The same rows always give the same bytes. */
export function encodeParquet<S extends Schema>(schema: S, columns: Columns<S>): Uint8Array {
  const file = new ByteWriter()
  file.appendBytes(MAGIC)
  const rows = countRows(columns)
  const groups: RowGroup[] = []
  for (let start = 0; start < rows; start += ROW_GROUP_ROWS) {
    groups.push(writeRowGroup(file, schema, columns, start, Math.min(start + ROW_GROUP_ROWS, rows)))
  }
  const metadata: Omit<FileMetaData, 'metadata_length'> = {
    version: 2,
    created_by: 'hyparquet',
    schema: schemaElements(schema),
    num_rows: BigInt(rows),
    row_groups: groups,
  }
  writeMetadata(file, metadata as FileMetaData)
  file.appendBytes(MAGIC)
  return file.getBytes()
}

function writeRowGroup<S extends Schema>(
  file: ByteWriter,
  schema: S,
  columns: Columns<S>,
  start: number,
  end: number,
): RowGroup {
  const chunks = Object.entries(schema).map(([name, column]) =>
    writeChunk(file, { name, ...column }, columns[name] as ArrayLike<unknown>, { start, end }),
  )
  return {
    columns: chunks.map((chunk) => ({
      file_offset: chunk.dictionary_page_offset ?? chunk.data_page_offset,
      meta_data: chunk,
    })),
    total_byte_size: chunks.reduce((bytes, chunk) => bytes + chunk.total_uncompressed_size, 0n),
    num_rows: BigInt(end - start),
  }
}

function schemaElements(schema: Schema): SchemaElement[] {
  const columns = Object.entries(schema).map(
    ([name, { type, required }]): SchemaElement => ({
      name,
      repetition_type: required ? 'REQUIRED' : 'OPTIONAL',
      ...PARQUET_TYPES[type],
    }),
  )
  return [{ name: 'root', num_children: columns.length }, ...columns]
}
