import type { Columns, Selection } from '../../../columns/columns.ts'
import {
  at,
  concatRows,
  countRows,
  keepRows,
  ranksOf,
  rowsWhere,
  rowTest,
  takeRows,
} from '../../../columns/columns.ts'
import { required } from '../../../columns/schema.ts'
import { TextIndex } from '../../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../../concurrency.ts'
import { type CatalogShard, filesOfShard, type SongRecords } from '../../../lake/commit.ts'
import { type DataFile, readColumns } from '../../../lake/files.ts'
import type { Shard } from '../../../lake/shards.ts'
import { WorkFile } from '../../../lake/work.ts'
import type { SongSchema, StagedSongs } from '../../../tables/records.ts'
import { CATALOG_TABLES, forTables } from '../../../tables/registry.ts'
import type { BatchResult } from '../../batches.ts'
import type { Pipeline } from '../../pipeline.ts'
import type { Run } from '../../run.ts'
import type { SongChanges } from '../../work-files.ts'
import { openPlan, type PlannedBuild } from '../build.ts'
import { listPieces, writePieces } from '../pieces.ts'
import { addedRecords, keptRecords, type Ranked, type RecordFile, rankRecords, recordsOf } from './records.ts'
import { type SongTables, writeSongTables } from './tables.ts'

// A big catalog is cut twice. Its records are cut by song, so that duplicates meet, and the winners among them by
// artist, so that an artist's songs do. A shard that no change reaches hands on what the last commit has.

export interface BuiltShard extends Omit<SongTables, 'matchIndex'> {
  stored: CatalogShard
  newDuplicates: number
}

interface RankedShard {
  stored: SongRecords
  newDuplicates: number
}

type ArtistShard = SongTables & Pick<CatalogShard, 'winners'>

const WINS = { wins: required('boolean') }

type News = SongSchema & typeof WINS

const RANKED_SHARDS = new WorkFile<RankedShard>('ranked-songs')
const BUILT_SHARDS = new WorkFile<BuiltShard>('song-shard')

/** Cuts one batch of the new records by song. */
export async function splitSongs(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const { build, changes } = await open(pipeline, run)
  const records = recordsOf(build, await addedRecords(build, changes.added[batch] ?? []))
  const cut = { by: records.song_id, count: changes.shards }
  await writePieces(build, { kind: 'records', batch }, build.schemas.staged.songs, records, cut)
  return {}
}

/** Finds the winners in one shard of the records, and tells the artists' shards what changed. */
export async function rankSongs(pipeline: Pipeline, run: Run, index: number): Promise<BatchResult> {
  const { build, changes, startsOver } = await open(pipeline, run)
  const { lake, plan, schemas } = build
  const pieces = [...(await listPieces(build, 'records', index)).values()]
  // No list says which shards hold a withdrawn file's records, so each has to look.
  const mayChange = startsOver || pieces.length > 0 || changes.withdrawn.length > 0
  const [kept, added] = await allOf(
    mayChange ? keptRecords(build, changes, { index, count: changes.shards }) : [],
    addedRecords(build, pieces),
  )

  let result: RankedShard = { stored: plan.draft.catalog[index] as SongRecords, newDuplicates: 0 }
  if (startsOver || added.length > 0 || kept.some(({ live, file }) => live < file.rows)) {
    const ranked = await rankRecords(build, changes, [...kept, ...added])
    const rows = startsOver ? marked(build, ranked, ranked.winners) : changedSongs(build, ranked, kept, added)
    const cut = { by: rows.artist_id, count: changes.shards }
    // By artist: the records of each song that changed, with a mark on its winner if it still has one.
    await writePieces(build, { kind: 'news', batch: index }, { ...schemas.staged.songs, ...WINS }, rows, cut)
    result = { stored: ranked.stored, newDuplicates: ranked.newDuplicates }
  }
  await RANKED_SHARDS.batch(index).write(lake, run.id, result)
  return {}
}

/** Builds the tables of one shard of the artists. */
export async function buildSongShard(pipeline: Pipeline, run: Run, index: number): Promise<BatchResult> {
  const { build, changes, startsOver } = await open(pipeline, run)
  const shard = { index, count: changes.shards }
  const [{ stored, newDuplicates }, pieces] = await allOf(
    RANKED_SHARDS.batch(index).read(build.lake, run.id),
    listPieces(build, 'news', index),
  )
  const before = startsOver ? undefined : build.previous.catalog[index]
  const { winners, matchIndex, ...tables } =
    before && pieces.size === 0
      ? unchangedTables(build, shard, before)
      : await changedTables(build, shard, before?.winners ?? null, [...pieces.values()])
  const built = { stored: { ...stored, winners, matchIndex }, ...tables, newDuplicates }
  await BUILT_SHARDS.batch(index).write(build.lake, run.id, built)
  return {}
}

export function readBuiltShards({ lake, run }: PlannedBuild, { shards }: SongChanges): Promise<BuiltShard[]> {
  return BUILT_SHARDS.readBatches(lake, run.id, shards)
}

/** With `startsOver`, the stored winners are of no use, and every shard is told of all its songs. */
async function open(
  pipeline: Pipeline,
  run: Run,
): Promise<{ build: PlannedBuild; changes: SongChanges; startsOver: boolean }> {
  const build = await openPlan(pipeline, run)
  const changes = build.plan.songs as SongChanges
  const startsOver =
    changes.withdrawsAll || changes.isStale || changes.shards !== build.previous.catalog.length
  return { build, changes, startsOver }
}

/** The records that lose or are withdrawn go too, since one of them may have won before, under another artist. */
function changedSongs(
  build: PlannedBuild,
  ranked: Ranked,
  kept: RecordFile[],
  added: RecordFile[],
): Columns<News> {
  const schema = build.schemas.staged.songs
  const gone = concatRows(
    schema,
    kept.map(({ withdrawn }) => withdrawn),
  )
  const touched = concatRows(schema, [gone, recordsOf(build, added)])
  const isTouched = hasIdAmong(ranked.records, touched)
  return concatRows({ ...schema, ...WINS }, [
    marked(build, ranked, rowsWhere(ranked.records, isTouched)),
    { ...gone, wins: new Float64Array(countRows(gone)) },
  ])
}

function marked({ schemas }: PlannedBuild, { records, winners }: Ranked, rows: Selection): Columns<News> {
  const wins = new Float64Array(countRows(records))
  for (const row of winners) wins[row] = 1
  return takeRows({ ...schemas.staged.songs, ...WINS }, { ...records, wins }, rows)
}

/** In the order of the songs' ids. */
function withNews(schema: SongSchema, before: StagedSongs, news: Columns<News>): StagedSongs {
  const isReplaced = hasIdAmong(before, news)
  const songs = concatRows(schema, [
    keepRows(schema, before, (row) => !isReplaced(row)),
    keepRows(schema, news, (row) => news.wins[row] === 1),
  ])
  const ids = ranksOf(songs.song_id)
  const inOrder = rowsWhere(songs).sort((a, b) => at(ids, a) - at(ids, b))
  return takeRows(schema, songs, inOrder)
}

function hasIdAmong(songs: StagedSongs, others: StagedSongs): (row: number) => boolean {
  const ids = new TextIndex(others.song_id)
  return rowTest(songs.song_id, (id) => ids.has(id))
}

async function changedTables(
  build: PlannedBuild,
  shard: Shard,
  stored: DataFile | null,
  pieces: DataFile[],
): Promise<ArtistShard> {
  const { lake, schemas, writer } = build
  const schema = schemas.staged.songs
  const withMark = { ...schema, ...WINS }
  const [before, news] = await allOf(
    readColumns(lake, schema, stored),
    mapInParallel(pieces, (piece) => readColumns(lake, withMark, piece)),
  )
  const songs = withNews(schema, before, concatRows(withMark, news))
  const [winners, tables] = await allOf(
    writer.columns('song-winners', schema, songs, stored),
    writeSongTables(build, shard, songs),
  )
  return { winners, ...tables }
}

function unchangedTables(
  { previous }: PlannedBuild,
  shard: Shard,
  { winners, matchIndex }: CatalogShard,
): ArtistShard {
  const dimensions = forTables(CATALOG_TABLES, (table) => filesOfShard(previous, table, shard))
  return { winners, matchIndex, dimensions, changedKeys: null }
}
