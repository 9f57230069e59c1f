import { UsageError } from '../errors.ts'
import { compareBytes } from '../order.ts'
import type { ObjectInfo, Store } from '../storage/store.ts'
import type { RawKind } from '../tables/records.ts'

/** Key prefixes below the raw root, each ending in `/`. */
export type RawFolders = Record<RawKind, readonly string[]>

export const DEFAULT_FOLDERS: RawFolders = {
  songs: ['song_data/', 'song-data/'],
  logs: ['log_data/', 'log-data/'],
}

/** The folders that a lake writes to, and from which it deletes what it does not know. */
export const LAKE_FOLDERS: readonly string[] = [
  'commits/',
  'data/',
  'iceberg/',
  'inbox/',
  'rejects/',
  'staged/',
  'tables/',
  'work/',
]

/** Fills in the defaults, and refuses prefixes that would read a file twice or never. */
export function rawFolders(given: Partial<RawFolders> = {}): RawFolders {
  const folders = {
    songs: (given.songs ?? DEFAULT_FOLDERS.songs).map(asFolder),
    logs: (given.logs ?? DEFAULT_FOLDERS.logs).map(asFolder),
  }
  const all = prefixesOf(folders)
  for (const [i, prefix] of all.entries()) {
    const next = all[i + 1]
    if (next?.startsWith(prefix)) throw new UsageError(`The raw prefixes ${prefix} and ${next} overlap.`)
  }
  return folders
}

function asFolder(prefix: string): string {
  const name = prefix.replace(/\/$/, '')
  if (name.split('/').includes('') || isLitter(name)) {
    throw new UsageError(
      `"${prefix}" cannot be a raw prefix. Name a folder below the raw root, with no part that starts with . or _`,
    )
  }
  return `${name}/`
}

export function prefixesOf(folders: RawFolders): string[] {
  return [...folders.songs, ...folders.logs].sort(compareBytes)
}

/** Folder markers, and what editors and Spark leave behind: `.ipynb_checkpoints`, `_SUCCESS`. A folder `_dt=…` is data. */
export function isLitter(key: string): boolean {
  return /(^|\/)(\.|_(?![^/=]*=[^/]*\/))|\/$/.test(key)
}

/** What a key holds, or `null` if the pipeline skips it. */
export function kindOf(folders: RawFolders, key: string): RawKind | null {
  if (isLitter(key)) return null
  if (folders.songs.some((prefix) => key.startsWith(prefix))) return 'songs'
  return folders.logs.some((prefix) => key.startsWith(prefix)) ? 'logs' : null
}

/** Everything in the raw folders, litter included, in the keys' byte order. */
export async function* listRaw(raw: Store, folders: RawFolders): AsyncGenerator<ObjectInfo> {
  for (const prefix of prefixesOf(folders)) yield* raw.list(prefix)
}

export async function hasRawFiles(raw: Store, folders: RawFolders): Promise<boolean> {
  for await (const { key } of listRaw(raw, folders)) if (kindOf(folders, key)) return true
  return false
}
