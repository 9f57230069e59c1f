import { stretches } from '../../../collections.ts'
import { at, concatRows, countRows, ranksOf, rowsWhere } from '../../../columns/columns.ts'
import { distinctTexts } from '../../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../../concurrency.ts'
import { type DataFile, readJoined } from '../../../lake/files.ts'
import { overlapping, type Shard, shardsFor } from '../../../lake/shards.ts'
import { workWriter } from '../../../lake/work.ts'
import {
  type Candidates,
  candidatesOf,
  changedKeys,
  cutIntoBuckets,
  KEY_HASHES,
  keyHashes,
  MATCH_INDEX,
} from '../../../tables/matching.ts'
import type { StagedSongs } from '../../../tables/records.ts'
import { CATALOG_TABLES } from '../../../tables/registry.ts'
import type { Build } from '../build.ts'
import { type SomeDimensions, writeDimensions } from '../dimensions.ts'
import { MAX_BUCKETS } from '../lookups.ts'
import { narrow } from '../pieces.ts'

// The second half of the catalog: what follows from the winning records.

export interface SongTables {
  dimensions: SomeDimensions
  matchIndex: DataFile[]
  /** The hashes of the match keys that changed, if any did. */
  changedKeys: DataFile | null
}

/** Takes all songs of the shard's artists, in the order of their ids. */
export async function writeSongTables(build: Build, shard: Shard, winners: StagedSongs): Promise<SongTables> {
  const { lake, run, previous } = build
  const songs = withDistinctKeys(winners)
  const candidates = candidatesOf(songs)
  const hasPlaysToRematch = previous.days.length > 0
  const changed = hasPlaysToRematch ? changedKeys(await previousCandidates(build, shard), candidates) : []
  const [dimensions, matchIndex, keys] = await allOf(
    writeDimensions(build, shard, CATALOG_TABLES, { catalog: { songs, byArtist: groupByArtist(songs) } }),
    writeMatchIndex(build, shard, candidates),
    changed.length > 0
      ? workWriter(lake, run.id, 'matches').columns('changed-keys', KEY_HASHES, keyHashes(changed))
      : null,
  )
  return { dimensions, matchIndex, changedKeys: keys }
}

function writeMatchIndex(
  { limits, previous, writer }: Build,
  shard: Shard,
  songs: Candidates,
): Promise<DataFile[]> {
  const old = previous.catalog[shard.index]?.matchIndex
  const buckets = cutIntoBuckets(songs, Math.min(shardsFor(countRows(songs), limits.bucketRows), MAX_BUCKETS))
  return mapInParallel(buckets.entries(), ([i, own]) =>
    writer.columns(`match-index-${i}`, MATCH_INDEX, own, old?.[i]),
  )
}

/** Each artist's rows, in the order of the artists' ids. */
function groupByArtist(songs: StagedSongs): number[][] {
  const artists = ranksOf(songs.artist_id)
  const rows = rowsWhere(songs).sort((a, b) => at(artists, a) - at(artists, b))
  return [...stretches(rows, (a, b) => artists[a] === artists[b])]
}

/** These go into several files, and each would otherwise look for their repeats again. */
function withDistinctKeys(songs: StagedSongs): StagedSongs {
  const { song_id, artist_id, artist_name } = songs
  return {
    ...songs,
    song_id: distinctTexts(song_id),
    artist_id: distinctTexts(artist_id),
    artist_name: distinctTexts(artist_name),
  }
}

async function previousCandidates({ lake, previous: { catalog } }: Build, shard: Shard): Promise<Candidates> {
  const parts = await mapInParallel(overlapping(catalog, shard), async ({ matchIndex }) => {
    const all = await readJoined(lake, MATCH_INDEX, matchIndex)
    return narrow(MATCH_INDEX, all, { by: all.artist_id, from: catalog.length, to: shard })
  })
  return concatRows(MATCH_INDEX, parts)
}
