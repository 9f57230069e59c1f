import { isDeepStrictEqual } from 'node:util'
import { sum } from '../../collections.ts'
import type { Columns, Texts, Vector } from '../../columns/columns.ts'
import { type AnyColumns, cellAt, concatRows, countRows, rowsWhere, textAt } from '../../columns/columns.ts'
import { NO_ROW, TextIndex } from '../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import { type Commit, filesOfShard } from '../../lake/commit.ts'
import { type DataFile, readColumns, readJoined } from '../../lake/files.ts'
import { type Shard, shardName, shardsOfRows } from '../../lake/shards.ts'
import type { Store } from '../../storage/store.ts'
import type { Dimension } from '../../tables/registry.ts'
import {
  CATALOG_TABLES,
  describeTable,
  isOfKind,
  referencesOf,
  shardKeyOf,
  tablesOfKind,
} from '../../tables/registry.ts'
import { auditedColumns, check, fail, SONG_KEYS, unresolved } from './check.ts'

type SongKeys = Columns<typeof SONG_KEYS>

/** Checks one shard of the users' or the catalog's tables, if it changed. References never leave a shard. */
export async function auditShard(
  lake: Store,
  base: Commit,
  next: Commit,
  builtFrom: 'catalog' | 'users',
  shard: Shard,
): Promise<void> {
  const tables: Dimension[] = builtFrom === 'catalog' ? CATALOG_TABLES : tablesOfKind('user')
  const filesIn = (commit: Commit): { byTable: DataFile[][]; matchIndex: DataFile[] } => ({
    byTable: tables.map((table) => Object.values(filesOfShard(commit, table, shard))),
    matchIndex: (builtFrom === 'catalog' && commit.catalog[shard.index]?.matchIndex) || [],
  })
  const files = filesIn(next)
  if (shard.index >= shard.count || isDeepStrictEqual(filesIn(base), files)) return

  const [read, matchable] = await allOf(
    mapInParallel(tables.entries(), ([i, table]) => readTable(lake, table, shard, files.byTable[i] ?? [])),
    readJoined(lake, SONG_KEYS, files.matchIndex),
  )
  const stored = (table: Dimension): AnyColumns => read[tables.indexOf(table)] as AnyColumns
  for (const table of tables) {
    for (const { column: name, target } of referencesOf(table)) {
      const keys = new TextIndex(stored(target as Dimension)[name] as Texts)
      const { codes, values } = stored(table)[name] as Texts
      check(
        codes.every((code) => code === 0 || keys.has(values[code] as string)),
        unresolved(table, name, target),
      )
    }
  }
  for (const table of tables)
    if (isOfKind(table, 'song')) auditMatchIndex(matchable, table, stored(table) as SongKeys)
}

/** Also checks its keys. Those that are unique in a shard, and belong in it, are unique in the table. */
async function readTable(
  lake: Store,
  table: Dimension,
  shard: Shard,
  files: DataFile[],
): Promise<AnyColumns> {
  const schema = auditedColumns(table, [shardKeyOf(table)])
  const columns = concatRows(schema, await mapInParallel(files, (file) => readColumns(lake, schema, file)))
  const where = [table, shardName(shard)].join(' ').trim()
  const keys = countDistinct(describeTable(table).key.map((name) => columns[name] as Vector))
  const rows = sum(files, (file) => file.rows)
  check(keys === rows && countRows(columns) === rows, `${where} has ${keys} keys in ${rows} rows`)
  if (shard.count > 1) {
    const shards = shardsOfRows(columns[shardKeyOf(table)] as Texts, shard.count)
    check(
      shards.every((index) => index === shard.index),
      `${where} holds a row of another shard`,
    )
  }
  return columns
}

/** The key's first column holds text. Only the rows that share that need a closer look. */
function countDistinct(key: readonly Vector[]): number {
  const first = key[0] as Texts
  const index = new TextIndex(first)
  const shared = new Set(
    rowsWhere({ first }, (row) => index.previous(row) !== NO_ROW).map((row) => textAt(first, row)),
  )
  const rows = rowsWhere({ first }, (row) => shared.size > 0 && shared.has(textAt(first, row)))
  return (
    index.size -
    shared.size +
    new Set(rows.map((row) => key.map((column) => cellAt(column, row)).join('\0'))).size
  )
}

function auditMatchIndex(matchable: SongKeys, table: Dimension, songs: SongKeys): void {
  const byId = new TextIndex(songs.song_id)
  for (const row of rowsWhere(matchable)) {
    const song = textAt(matchable.song_id, row) as string
    const found = byId.find(song)
    if (found === NO_ROW || textAt(songs.artist_id, found) !== textAt(matchable.artist_id, row)) {
      fail(`song ${song} can be matched, but has no row in ${table}`)
    }
  }
}
