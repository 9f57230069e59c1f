import { chunks } from '../../../collections.ts'
import { concatRows, rowsWhere, takeRows, textAt } from '../../../columns/columns.ts'
import { mapInParallel } from '../../../concurrency.ts'
import type { SongRecords } from '../../../lake/commit.ts'
import { type DataFile, readColumns } from '../../../lake/files.ts'
import { filesToCompact, type LiveFile, type StagedPart } from '../../../lake/parts.ts'
import { overlapping, type Shard } from '../../../lake/shards.ts'
import { isWorkKey } from '../../../lake/work.ts'
import { deduplicate, findConflicts, songRanking } from '../../../tables/duplicates.ts'
import type { StagedSongs } from '../../../tables/records.ts'
import type { SongChanges } from '../../work-files.ts'
import type { PlannedBuild } from '../build.ts'
import { narrow } from '../pieces.ts'

// The first half of the catalog: keeping every song record, and finding the one that wins for each song.

/** A file that is being read holds all of its rows, even those of other shards. */
const FILES_IN_FLIGHT = 4

export interface RecordFile extends LiveFile {
  records: StagedSongs
  /** Those of its rows that no longer count. */
  withdrawn: StagedSongs
}

export interface Ranked {
  stored: SongRecords
  records: StagedSongs
  /** A row of `records` for each song, in the order of their ids. */
  winners: number[]
  newDuplicates: number
}

/** The last commit's records whose `song_id` falls in the shard. */
export async function keptRecords(
  build: PlannedBuild,
  changes: SongChanges,
  shard: Shard,
): Promise<RecordFile[]> {
  // Not reading what all goes is also what lets a rebuild get past a damaged file.
  if (changes.withdrawsAll) return []
  const { lake, schemas, plan } = build
  const schema = schemas.staged.songs
  const { catalog } = plan.draft
  const withdrawn = new Set(changes.withdrawn)
  const read = async (file: DataFile): Promise<RecordFile> => {
    const all = await readColumns(lake, schema, file)
    const own = narrow(schema, all, { by: all.song_id, from: catalog.length, to: shard })
    return sortOut(build, file, own, (source) => !withdrawn.has(source))
  }
  const files = overlapping(catalog, shard).flatMap(({ records }) => records)
  return mapInParallel(files, read, FILES_IN_FLIGHT)
}

/** Takes staged parts, or pieces of them, in which every row counts. */
export function addedRecords(
  build: PlannedBuild,
  files: readonly (StagedPart | DataFile)[],
): Promise<RecordFile[]> {
  return mapInParallel(files, async (part) => {
    const { sources, ...file } = part as Partial<StagedPart> & DataFile
    const all = await readColumns(build.lake, build.schemas.staged.songs, file)
    return sortOut(build, file, all, (source) => !sources || source in sources)
  })
}

export async function rankRecords(
  build: PlannedBuild,
  changes: SongChanges,
  files: RecordFile[],
): Promise<Ranked> {
  const records = recordsOf(build, files)
  const newSources = new Set(changes.added.flat().flatMap((part) => Object.keys(part.sources)))
  const { winners, newDuplicates, losses } = deduplicate(rowsWhere(records), songRanking(records, newSources))
  const stored = {
    records: await compact(build, files),
    songs: winners.length,
    conflicts: findConflicts(build.schemas.records.songs, records, losses),
  }
  return { stored, records, winners, newDuplicates }
}

export function recordsOf({ schemas }: PlannedBuild, files: readonly RecordFile[]): StagedSongs {
  return concatRows(
    schemas.staged.songs,
    files.map(({ records }) => records),
  )
}

function sortOut(
  { schemas }: PlannedBuild,
  file: DataFile,
  all: StagedSongs,
  isLive: (source: string) => boolean,
): RecordFile {
  const counts = (row: number): boolean => isLive(textAt(all.source, row) as string)
  const live = rowsWhere(all, counts)
  const others = live.length < file.rows ? rowsWhere(all, (row) => !counts(row)) : []
  const take = (rows: number[]): StagedSongs => takeRows(schemas.staged.songs, all, rows)
  return { file, live: live.length, records: take(live), withdrawn: take(others) }
}

/** Afterwards every row counts, so the commit needs no list of a million song files' keys. */
async function compact(build: PlannedBuild, files: readonly RecordFile[]): Promise<DataFile[]> {
  const { writer, schemas, limits, plan } = build
  const schema = schemas.staged.songs
  const kept = new Set(plan.draft.catalog.flatMap(({ records }) => records.map(({ key }) => key)))
  const loose = new Set([
    ...filesToCompact(files, limits.partRows),
    // The columns have changed, and a dropped field's values must not stay behind.
    ...files.filter(({ file }) => isWorkKey(file.key) || (plan.songs?.isStale && kept.has(file.key))),
  ])
  const records = recordsOf(build, [...loose])
  const merged = await mapInParallel(chunks(rowsWhere(records), limits.partRows), (rows) =>
    writer.columns('song-records', schema, takeRows(schema, records, rows)),
  )
  return [...files.flatMap((each) => (loose.has(each) ? [] : each.file)), ...merged]
}
