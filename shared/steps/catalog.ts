import { chunks, groupBy, sum } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { type Catalog, EMPTY_COMMIT } from '../lake/commit.ts'
import { type DataFile, type FileWriter, readRows } from '../lake/files.ts'
import { filesToCompact, type LiveFile, type StagedPart } from '../lake/parts.ts'
import { workWriter } from '../lake/work.ts'
import { buildArtists, songRanking } from '../model/catalog.ts'
import { deduplicate } from '../model/duplicates.ts'
import { candidatesOf, changedKeys, hashKeys, KEY_HASHES, MATCH_INDEX } from '../model/matching.ts'
import { STAGED_SONGS, type StagedSong } from '../model/staged.ts'
import { TABLES } from '../model/tables.ts'
import { compareBytes } from '../order.ts'
import type { Pipeline } from '../pipeline.ts'
import type { Store } from '../storage/store.ts'
import { BUILT_CATALOG, type BuiltCatalog, PLAN, SONG_CHANGES, type SongChanges } from './notes.ts'
import { dataWriter, holdLease, type Run } from './run.ts'

interface RecordFile extends LiveFile {
  songs: StagedSong[]
}

/** Builds `songs`, `artists` and the index that plays are matched against, if any song file changed. */
export async function buildCatalog(pipeline: Pipeline, run: Run): Promise<void> {
  const { lake } = pipeline
  await holdLease(pipeline, run)
  const { catalog } = (await PLAN.read(lake, run.id)).draft
  const changes = await SONG_CHANGES.read(lake, run.id)
  const isCurrent = catalog.artists && changes.added.length === 0 && changes.withdrawnRows === 0
  const built =
    isCurrent && !run.request.rebuild
      ? { catalog, changedKeys: null, newDuplicates: 0 }
      : await applyChanges(pipeline, run, catalog, changes)
  await BUILT_CATALOG.write(lake, run.id, built)
}

async function applyChanges(
  pipeline: Pipeline,
  run: Run,
  stored: Catalog,
  changes: SongChanges,
): Promise<BuiltCatalog> {
  const { lake, limits } = pipeline
  const writer = dataWriter(pipeline, run)
  const files = [...(await keptRecords(lake, stored, changes)), ...(await addedRecords(lake, changes.added))]
  const newSources = new Set(changes.added.flatMap((part) => Object.keys(part.sources)))
  const records = files.flatMap((file) => file.songs)
  const { winners: songs, newDuplicates } = deduplicate(records, songRanking(newSources))

  // A rebuild trusts none of the files that it can make again, and re-matches every slice anyway.
  const previous = run.request.rebuild ? EMPTY_COMMIT.catalog : stored
  const candidates = candidatesOf(songs)
  const changed = changedKeys(await readRows(lake, MATCH_INDEX, previous.matchIndex), candidates)
  return {
    catalog: {
      records: await compact(writer, files, limits.partRows),
      songs: await writeSongs(writer, songs, previous),
      artists: await writer.rows('artists', TABLES.artists, buildArtists(songs), previous.artists),
      matchIndex: await writer.rows('match-index', MATCH_INDEX, candidates, previous.matchIndex),
    },
    changedKeys:
      changed.size > 0
        ? await workWriter(lake, run.id).columns('changed-keys', KEY_HASHES, hashKeys(changed))
        : null,
    newDuplicates,
  }
}

async function keptRecords(lake: Store, { records }: Catalog, changes: SongChanges): Promise<RecordFile[]> {
  // Not reading what all goes is also what lets a rebuild get past a damaged file.
  if (changes.withdrawnRows === sum(records, (file) => file.rows)) return []
  const withdrawn = new Set(changes.withdrawn)
  return mapInParallel(records, (file) => readLive(lake, file, (source) => !withdrawn.has(source)))
}

function addedRecords(lake: Store, parts: readonly StagedPart[]): Promise<RecordFile[]> {
  return mapInParallel(parts, ({ sources, ...file }) => readLive(lake, file, (source) => source in sources))
}

async function readLive(
  lake: Store,
  file: DataFile,
  isLive: (source: string) => boolean,
): Promise<RecordFile> {
  const songs = (await readRows(lake, STAGED_SONGS, file)).filter((song) => isLive(song.source))
  return { file, live: songs.length, songs }
}

/** Afterwards every row counts, so the commit needs no list of a million song files' keys. */
async function compact(
  writer: FileWriter,
  files: readonly RecordFile[],
  partRows: number,
): Promise<DataFile[]> {
  const loose = new Set(filesToCompact(files, partRows))
  const rows = [...loose].flatMap(({ songs }) => songs)
  const merged = await mapInParallel(chunks(rows, partRows), (own) =>
    writer.rows('song-records', STAGED_SONGS, own),
  )
  return [...files.flatMap((each) => (loose.has(each) ? [] : each.file)), ...merged]
}

async function writeSongs(
  writer: FileWriter,
  songs: readonly StagedSong[],
  previous: Catalog,
): Promise<Catalog['songs']> {
  const years = await mapInParallel(
    groupBy(songs, (song) => song.year),
    async ([year, own]) => {
      own.sort((a, b) => compareBytes(a.artist_id, b.artist_id))
      return [year, await writer.rows(`songs-${year}`, TABLES.songs, own, previous.songs[year])] as const
    },
  )
  return Object.fromEntries(years)
}
