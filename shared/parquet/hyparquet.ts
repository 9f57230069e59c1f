// The only module that reaches into the `src/` folders of hyparquet and hyparquet-writer. Those files are not
// their public API, so both versions are pinned, and this list is what to check before either is raised.

import { ByteWriter as LibraryWriter } from 'hyparquet-writer/src/bytewriter.js'

export { parquetHeader } from 'hyparquet/src/column.js'
export { parquetMetadata } from 'hyparquet/src/metadata.js'
export { snappyUncompress } from 'hyparquet/src/snappy.js'
export type {
  ColumnMetaData,
  DataPageHeader,
  DataPageHeaderV2,
  Encoding,
  PageHeader,
  ParquetType,
  SchemaElement,
} from 'hyparquet/src/types.js'
export { writePageHeader } from 'hyparquet-writer/src/datapage.js'
export { unconvertMinMax } from 'hyparquet-writer/src/unconvert.js'

/** The library's writer asks its buffer for its size at every byte, which is slow. This one remembers it. */
export class ByteWriter extends LibraryWriter {
  #capacity = 0

  override ensure(size: number): void {
    if (this.index + size <= this.#capacity) return
    super.ensure(size)
    this.#capacity = this.buffer.byteLength
  }

  /** Goes back, or on past what was written through `view`. */
  moveTo(index: number): void {
    this.index = index
    this.offset = index
  }
}

/**
 * Every row and column of a file from any writer, where `decodeParquet` trusts its input and would overlook a
 * column too many. It is rarely needed, so the general reader loads late.
 */
export async function readAnyParquet(bytes: Uint8Array): Promise<unknown[]> {
  const { parquetReadObjects } = await import('hyparquet/src/read.js')
  return parquetReadObjects({ file: new Uint8Array(bytes).buffer })
}
