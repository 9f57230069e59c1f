import type { ColumnMetaData, DecodedArray, PageHeader } from 'hyparquet'
import { parquetHeader } from 'hyparquet/src/column.js'
import { readDataPageV2 } from 'hyparquet/src/datapage.js'
import { parquetMetadata } from 'hyparquet/src/metadata.js'
import { readPlain } from 'hyparquet/src/plain.js'
import { getSchemaPath } from 'hyparquet/src/schema.js'
import { snappyUncompressor } from 'hysnappy'
import { type Columns, mapColumns } from '../model/columns.ts'
import type { ColumnType, Schema } from '../model/schema.ts'

// Only for the lake's own files. It takes pages from hyparquet one by one, which spares each value the
// general reader's handling of lists.

type Decoder = Parameters<typeof readDataPageV2>[2]

const uncompress = snappyUncompressor()

/** Reads the schema's columns only, which may be some of the file's. */
export function decodeParquet<S extends Schema>(schema: S, bytes: Uint8Array): Columns<S> {
  const file = new Uint8Array(bytes).buffer
  const metadata = parquetMetadata(file)
  return mapColumns(schema, (name) => {
    const schemaPath = getSchemaPath(metadata.schema, [name])
    const column = new Array<unknown>(Number(metadata.num_rows))
    let row = 0
    for (const group of metadata.row_groups) {
      const chunk = group.columns.find((each) => each.meta_data?.path_in_schema[0] === name)
        ?.meta_data as ColumnMetaData
      const decoder = {
        ...chunk,
        schemaPath,
        element: schemaPath.at(-1)?.element,
        compressors: { SNAPPY: uncompress },
      }
      row = readChunk(
        pagesOf(file, chunk),
        decoder as unknown as Decoder,
        schema[name]?.type as ColumnType,
        column,
        row,
      )
    }
    return column
  })
}

function* pagesOf(file: ArrayBuffer, chunk: ColumnMetaData): Generator<[PageHeader, Uint8Array]> {
  const reader = {
    view: new DataView(file),
    offset: Number(chunk.dictionary_page_offset ?? chunk.data_page_offset),
  }
  for (const end = reader.offset + Number(chunk.total_compressed_size); reader.offset < end; ) {
    const header = parquetHeader(reader)
    yield [header, new Uint8Array(file, reader.offset, header.compressed_page_size)]
    reader.offset += header.compressed_page_size
  }
}

/** Fills `column` from `start`, and returns the row after the last. */
function readChunk(
  pages: Iterable<[PageHeader, Uint8Array]>,
  decoder: Decoder,
  type: ColumnType,
  column: unknown[],
  start: number,
): number {
  let dictionary: ArrayLike<unknown> | null = null
  let row = start
  for (const [header, page] of pages) {
    if (header.dictionary_page_header) {
      const view = new DataView(uncompress(page, header.uncompressed_page_size).buffer)
      const count = header.dictionary_page_header.num_values
      dictionary = convert(type, readPlain({ view, offset: 0 }, decoder.type, count, undefined))
    } else {
      const { definitionLevels, dataPage } = readDataPageV2(page, header, decoder)
      const values = dictionary ? dataPage : convert(type, dataPage)
      const rows = definitionLevels?.length || values.length
      for (let i = 0, next = 0; i < rows; i++) {
        if (definitionLevels?.[i] === 0) column[row++] = null
        else column[row++] = dictionary ? dictionary[values[next++] as number] : values[next++]
      }
    }
  }
  return row
}

function convert(type: ColumnType, stored: DecodedArray): ArrayLike<unknown> {
  if (type === 'timestamp') return toNumbers(stored as BigInt64Array)
  return type === 'text' ? toTexts(stored as Uint8Array[]) : stored
}

/** By halves, which is far faster than through a BigInt. */
function toNumbers(stored: BigInt64Array): Float64Array {
  const numbers = new Float64Array(stored.length)
  if (stored.length === 0) return numbers
  const view = new DataView(stored.buffer, stored.byteOffset)
  for (let i = 0; i < numbers.length; i++) {
    numbers[i] = view.getUint32(i * 8, true) + view.getInt32(i * 8 + 4, true) * 2 ** 32
  }
  return numbers
}

/** The values are all views of one page. */
function toTexts(stored: Uint8Array[]): string[] {
  if (!stored[0]) return []
  const page = Buffer.from(stored[0].buffer)
  return stored.map(({ byteOffset, length }) => page.toString('utf8', byteOffset, byteOffset + length))
}
