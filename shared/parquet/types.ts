import type { writePageHeader } from 'hyparquet-writer/src/datapage.js'
import type { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import type { ColumnType } from '../model/schema.ts'

// The writer brings a hyparquet of its own, whose types differ slightly from those of ours.
export type PageHeader = Parameters<typeof writePageHeader>[1]
export type FileMetaData = Parameters<typeof writeMetadata>[1]
export type SchemaElement = FileMetaData['schema'][number]
export type RowGroup = FileMetaData['row_groups'][number]
export type ColumnMetaData = NonNullable<RowGroup['columns'][number]['meta_data']>

// Both annotations, since Spark goes by the logical type and older readers by the converted one.
export const PARQUET_TYPES: Record<ColumnType, Omit<SchemaElement, 'name'> & Pick<ColumnMetaData, 'type'>> = {
  text: { type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } },
  boolean: { type: 'BOOLEAN' },
  int32: { type: 'INT32' },
  int64: { type: 'INT64' },
  double: { type: 'DOUBLE' },
  timestamp: {
    type: 'INT64',
    converted_type: 'TIMESTAMP_MILLIS',
    logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MILLIS' },
  },
}
