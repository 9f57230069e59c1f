import { concatRows } from '../../columns/columns.ts'
import { mapInParallel, SMALL_FILES_IN_FLIGHT } from '../../concurrency.ts'
import type { CatalogShard } from '../../lake/commit.ts'
import { type DataFile, readJoined } from '../../lake/files.ts'
import type { Store } from '../../storage/store.ts'
import {
  bucketOf,
  type Candidates,
  candidatesFor,
  indexCandidates,
  KEY_HASHES,
  MATCH_INDEX,
  type MatchIndex,
} from '../../tables/matching.ts'

/** A shard's match index has at most so many files, so that they are fetched at once. */
export const MAX_BUCKETS = SMALL_FILES_IN_FLIGHT

/** One shard can arrive while another is searched. */
const SHARDS_IN_FLIGHT = 2

type Load<Value> = (lake: Store, files: readonly DataFile[]) => Promise<Value>

/** Whether so many plays need all of the index anyway, and it is small enough to hold. */
export function needsWholeIndex(catalog: readonly CatalogShard[], plays: number): boolean {
  return catalog.length === 1 && plays >= (catalog[0]?.matchIndex.length ?? 0)
}

/** It has every song with a played key, and asks for those keys only if they can spare it some reading. */
export async function loadMatchIndex(
  lake: Store,
  catalog: readonly CatalogShard[],
  plays: number,
  playedKeys: () => Promise<number[]>,
): Promise<MatchIndex> {
  const shards = catalog.map(({ matchIndex }) => matchIndex)
  if (needsWholeIndex(catalog, plays)) return loadIndex(lake, shards.flat())
  const played = new Set(await playedKeys())
  const needed = shards.map((files) => {
    const buckets = new Set(Array.from(played, (hash) => bucketOf(hash, files.length)))
    return files.filter((_, bucket) => buckets.has(bucket))
  })
  if (needed.length === 1) return loadIndex(lake, needed.flat())
  const search = async (files: DataFile[]): Promise<Candidates> =>
    candidatesFor(await readJoined(lake, MATCH_INDEX, files), played)
  return indexCandidates(concatRows(MATCH_INDEX, await mapInParallel(needed, search, SHARDS_IN_FLIGHT)))
}

const loadIndex = keepingLast(async (lake, files) =>
  indexCandidates(await readJoined(lake, MATCH_INDEX, files)),
)

export const loadChangedKeys = keepingLast(
  async (lake, files) => new Set((await readJoined(lake, KEY_HASHES, files)).hash),
)

/** Every batch of a run needs the same few files, so a process keeps the last of each kind. */
function keepingLast<Value>(load: Load<Value>): Load<Value> {
  const latest = new WeakMap<Store, { keys: string; value: Value }>()
  return async (lake, files) => {
    const keys = files.map(({ key }) => key).join()
    const kept = latest.get(lake)
    if (kept?.keys === keys) return kept.value
    latest.delete(lake)
    const value = await load(lake, files)
    latest.set(lake, { keys, value })
    return value
  }
}
