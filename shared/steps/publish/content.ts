import { isDeepStrictEqual } from 'node:util'
import { type AnyColumns, type Texts, takeRows, textAt } from '../../columns/columns.ts'
import { omit, type Schema } from '../../columns/schema.ts'
import { digest } from '../../digest.ts'
import { digestIn, readFile } from '../../lake/files.ts'
import type { SongsLayout } from '../../lake/settings.ts'
import { encodeParquet } from '../../parquet/encode.ts'
import { readAnyParquet } from '../../parquet/hyparquet.ts'
import type { Store } from '../../storage/store.ts'
import type { Content, SongRows } from './edits.ts'

/** The rows of the file that a content of songs names, and the columns that each layout writes of them. */
export interface Year {
  songs: AnyColumns
  columns: Record<SongsLayout, Schema>
}

export function songYear(schema: Schema, songs: Year['songs']): Year {
  return { songs, columns: { artist: omit(schema, 'year', 'artist_id'), year: omit(schema, 'year') } }
}

/** `null` if all of it is held back. */
export async function bytesOf(lake: Store, content: Content, year: Year): Promise<Uint8Array | null> {
  if ('songs' in content) return encodeSongs(content.songs, year)
  return content.isHeldBack ? null : readFile(lake, content.copyOf)
}

/** Whether a published file has the content's very bytes, with no song held back. */
export function isFinal(standing: Uint8Array, content: Content, year: Year): boolean {
  if ('copyOf' in content) return digest(standing) === digestIn(content.copyOf)
  const final = encodeSongs({ ...content.songs, without: [] }, year)
  return final !== null && Buffer.compare(standing, final) === 0
}

/** Songs are encoded as they are published, so another release may have written the same rows otherwise. */
export async function differsInEncodingOnly(
  standing: Uint8Array,
  content: Content,
  year: Year,
): Promise<boolean> {
  const own = 'songs' in content && encodeSongs(content.songs, year)
  if (!own) return false
  return isDeepStrictEqual(await readAnyParquet(standing).catch(() => null), await readAnyParquet(own))
}

function encodeSongs({ layout, start, end, without }: SongRows, year: Year): Uint8Array | null {
  const heldBack = new Set(without)
  const rows: number[] = []
  for (let row = start; row < end; row++)
    if (!heldBack.has(textAt(year.songs.song_id as Texts, row) as string)) rows.push(row)
  const schema = year.columns[layout]
  return rows.length > 0 ? encodeParquet(schema, takeRows<Schema>(schema, year.songs, rows)) : null
}
