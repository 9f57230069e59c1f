import type { DataFile } from '../../lake/files.ts'
import type { SongsLayout } from '../../lake/settings.ts'
import { WorkFile } from '../../lake/work.ts'
import type { TableName } from '../../tables/registry.ts'

/** Some rows of a year's songs, written again without the columns that the path holds. */
export interface SongRows {
  table: TableName
  file: DataFile
  layout: SongsLayout
  start: number
  end: number
  /** Songs to leave out for now. */
  without: string[]
}

/** A copy that is held back is deleted for now, unless it is there already. */
export type Content = { copyOf: string; isHeldBack?: true } | { songs: SongRows }

/** One write or deletion under `tables/` or `rejects/`. */
export interface Edit {
  key: string
  /** As the plan saw it; `null` if it did not exist. */
  version: string | null
  /** `null` deletes the file. */
  content: Content | null
  /** A check asked for it, and no commit did. The file may well be right already, and is then left alone. */
  isRepair?: boolean
}

/** Rows leave their old files before they enter new ones, so a folder never shows a key twice. */
export const REMOVALS = new WorkFile<Edit[]>('removals')
export const WRITES = new WorkFile<Edit[]>('writes')

export interface Edits {
  removals: Edit[]
  writes: Edit[]
}

/** The versions of what is published under a prefix, by key. */
export type Standing = ReadonlyMap<string, string>

export function removalsOfAllBut(wanted: { has(key: string): boolean }, standing: Standing): Edit[] {
  return [...standing].flatMap(([key, version]) => (wanted.has(key) ? [] : { key, version, content: null }))
}
