import { type DataFile, readColumns } from '../lake/files.ts'
import { at, type Columns } from '../model/columns.ts'
import { indexCandidates, KEY_HASHES, MATCH_INDEX } from '../model/matching.ts'
import { pick, type Schema } from '../model/schema.ts'
import { TABLES } from '../model/tables.ts'
import type { Store } from '../storage/store.ts'

export const loadMatchIndex = lookup(MATCH_INDEX, indexCandidates)

/** The artist of each song in the match index. */
export const loadMatchableSongs = lookup(
  pick(MATCH_INDEX, 'song_id', 'artist_id'),
  ({ song_id, artist_id }) => {
    const artistOfSong = new Map<string, string>()
    for (let row = 0; row < song_id.length; row++) artistOfSong.set(at(song_id, row), at(artist_id, row))
    return artistOfSong
  },
)

export const loadChangedKeys = lookup(KEY_HASHES, ({ hash }) => new Set(Array.from(hash)))

export const loadUserIds = lookup(
  pick(TABLES.users, 'user_id'),
  ({ user_id }) => new Set(Array.from(user_id)),
)

/** Every batch of a run needs the same few files, so a process keeps the last one of each kind. */
function lookup<S extends Schema, Value>(
  schema: S,
  build: (columns: Columns<S>) => Value,
): (lake: Store, file: DataFile | null) => Promise<Value> {
  const latest = new WeakMap<Store, { key: string | undefined; value: Value }>()
  return async (lake, file) => {
    const kept = latest.get(lake)
    if (kept && kept.key === file?.key) return kept.value
    latest.delete(lake)
    const value = build(await readColumns(lake, schema, file))
    latest.set(lake, { key: file?.key, value })
    return value
  }
}
