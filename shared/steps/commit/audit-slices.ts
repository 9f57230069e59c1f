import { contains, type Span } from '../../calendar.ts'
import { groupBy, sum } from '../../collections.ts'
import {
  type AnyColumns,
  at,
  concatVectors,
  countRows,
  type Numbers,
  type Texts,
  textAt,
  usedTexts,
  type Vector,
} from '../../columns/columns.ts'
import { pick, required, type Schema } from '../../columns/schema.ts'
import { hasAnyIn, memberTest } from '../../columns/sorted.ts'
import { NO_ROW, TextIndex } from '../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import type { Commit, Slice } from '../../lake/commit.ts'
import { type DataFile, readColumns, readJoined } from '../../lake/files.ts'
import { instantTest } from '../../lake/instants.ts'
import type { Store } from '../../storage/store.ts'
import { KEY_HASHES, type MatchIndex } from '../../tables/matching.ts'
import {
  DAY_TABLES,
  type DayTable,
  type Dimension,
  describeTable,
  isDayTable,
  isOfKind,
  referencesOf,
  tablesOfKind,
} from '../../tables/registry.ts'
import type { SliceRows } from '../../tables/table.ts'
import { loadMatchIndex } from '../build/lookups.ts'
import type { BuiltSlice } from '../work-files.ts'
import { auditedColumns, check, fail, unresolved } from './check.ts'

const SLICES_IN_FLIGHT = 4

type Stored = Record<DayTable, AnyColumns>

const EVENT_TABLES = tablesOfKind('event')

const REFERENCES = DAY_TABLES.flatMap((table) =>
  referencesOf(table).map((reference) => ({ table, ...reference })),
)

type Reference = (typeof REFERENCES)[number]

/** The batches of a run mostly share one index. */
const SONG_INDEXES = new WeakMap<MatchIndex, TextIndex>()

/** Checks the keys and references of one batch of slices. It goes through each dimension once. */
export async function auditSlices(lake: Store, commit: Commit, built: readonly BuiltSlice[]): Promise<void> {
  if (built.length === 0) return
  const slices = mapInParallel(built, (slice) => auditSlice(lake, slice), SLICES_IN_FLIGHT)
  const byTarget = groupBy(
    REFERENCES.filter(({ target }) => !isDayTable(target)),
    ({ target }) => target,
  )
  await allOf(
    slices,
    mapInParallel(byTarget, ([target, references]) =>
      isOfKind(target, 'song')
        ? auditSongs(indexPlayedBy(lake, commit, built), slices, references)
        : auditReferences(lake, commit, slices, references),
    ),
  )
}

async function auditSlice(lake: Store, { slice, beneath, duplicates }: BuiltSlice): Promise<Stored> {
  const [tables, isListed] = await allOf(
    mapInParallel(DAY_TABLES, async (table) => [table, await readTable(lake, slice, table)]),
    instantTest(lake, slice),
  )
  const stored = Object.fromEntries(tables) as Stored
  const { events, rejected = 0, excluded = 0 } = slice.counts
  const rowsOf = (of: keyof SliceRows): number[] =>
    DAY_TABLES.flatMap((name) => {
      const table = describeTable(name)
      return table.kind === 'event' && table.of === of ? countRows(stored[name]) : []
    })
  for (const rows of rowsOf('plays').flatMap((plays) => rowsOf('others').map((others) => plays + others))) {
    const accounted = rows + duplicates + rejected + excluded
    check(accounted === events, `${slice.name} accounts for ${accounted} of its ${events} events`)
  }
  const instants = concatVectors(
    'timestamp',
    EVENT_TABLES.map((table) => stored[table].start_time as Numbers),
  ) as Numbers
  // Later layers rely on that list.
  for (const instant of instants)
    if (!isListed(instant)) fail(`${slice.name} has rows at instants that it does not list`)
  const older = await keysBeneath(lake, beneath, instants)
  for (const [table, isOlder] of older) {
    const keys = stored[table][keyOf(table)] as Numbers
    check(!keys.some(isOlder), `${table} of ${slice.name} repeats a key of the files beneath it`)
  }
  for (const { table, column, target } of REFERENCES) {
    if (!isDayTable(target)) continue
    const isOwn = memberTest(stored[target][column] as Numbers)
    const holds = (stored[table][column] as Numbers).every((key) => isOwn(key) || older.get(target)?.(key))
    check(holds, unresolved(table, column, target))
  }
  return stored
}

/** For each table of events, a test for the keys that a layer's slice had already at some instants. */
async function keysBeneath(
  lake: Store,
  beneath: readonly Slice[],
  instants: Numbers,
): Promise<Map<DayTable, (key: number) => boolean>> {
  if (beneath.length === 0) return new Map()
  const sorted = instants.toSorted()
  const shared = await mapInParallel(beneath, async (slice) => sorted.filter(await instantTest(lake, slice)))
  const tests = await mapInParallel(
    EVENT_TABLES,
    async (table): Promise<[DayTable, (key: number) => boolean]> => {
      const schema = pick<Schema, string>(describeTable(table).columns, keyOf(table))
      const files = beneath.flatMap(({ [table]: file }, i) => {
        const [, first = 0, last = Number.POSITIVE_INFINITY] = file?.stats?.start_time ?? []
        return file && hasAnyIn(shared[i] as Numbers, { start: Number(first), end: Number(last) + 1 })
          ? file
          : []
      })
      const read = await mapInParallel(files, (file) => readColumns(lake, schema, file))
      const tests = read.map((columns) => memberTest(columns[keyOf(table)] as Numbers))
      return [table, (key) => tests.some((has) => has(key))]
    },
  )
  return new Map(tests)
}

function keyOf(table: DayTable): string {
  return describeTable(table).key[0] as string
}

async function readTable(lake: Store, slice: Slice, table: DayTable): Promise<AnyColumns> {
  const file = slice[table] ?? null
  const { kind, key, columns: all } = describeTable(table)
  const extra = ['start_time', 'artist_id'].filter((name) => name in all)
  const columns = await readColumns(lake, auditedColumns(table, extra), file)
  const where = `${table} of ${slice.name}`
  check(
    countRows(columns) === (file?.rows ?? 0),
    `${where} holds ${countRows(columns)} rows, not ${file?.rows}`,
  )
  if (kind === 'event')
    auditOrder(where, slice.span, columns[key[0] as string] as Vector, columns.start_time as Numbers)
  return columns
}

/** Keys follow time and slices do not overlap, so keys that ascend within a slice are unique across the table. */
function auditOrder(where: string, span: Span, key: Vector, instants: Numbers): void {
  const keys = key as Numbers | BigInt64Array
  let last: number | bigint = keys instanceof BigInt64Array ? 0n : 0
  for (let row = 0; row < keys.length; row++) {
    const own = keys[row] as number | bigint
    if (own <= last) fail(`${where} repeats or misorders the key ${own}`)
    if (!contains(span, at(instants, row))) fail(`${where} holds the key ${own}, which lies outside it`)
    last = own
  }
}

/** Takes all references to one dimension. */
async function auditReferences(
  lake: Store,
  { dimensions }: Commit,
  slices: Promise<Stored[]>,
  references: Reference[],
): Promise<void> {
  const { column: name, target } = references[0] as Reference
  const sought = slices.then((all) => {
    const tableByKey = new Map<string | null, DayTable>()
    for (const { table } of references)
      for (const stored of all)
        for (const key of usedTexts(stored[table][name] as Texts).values) tableByKey.set(key, table)
    tableByKey.delete(null)
    return tableByKey
  })
  // The first files are fetched while the slices are.
  async function search(file: DataFile): Promise<void> {
    const [missing, keys] = await allOf(sought, readColumns(lake, { [name]: required('text') }, file))
    for (const key of usedTexts(keys[name] as Texts).values) missing.delete(key)
  }
  const [missing] = await allOf(sought, mapInParallel(Object.values(dimensions[target as Dimension]), search))
  for (const table of missing.values()) fail(unresolved(table, name, target))
}

function indexPlayedBy(lake: Store, { catalog }: Commit, built: readonly BuiltSlice[]): Promise<MatchIndex> {
  const files = built.flatMap(({ slice }) => slice.playedKeys ?? [])
  const plays = sum(files, ({ rows }) => rows)
  return loadMatchIndex(lake, catalog, plays, async () => [
    ...(await readJoined(lake, KEY_HASHES, files)).hash,
  ])
}

/** A song must be in the index, under the artist beside it if there is one. The audit of its shard finds it from there. */
async function auditSongs(
  loading: Promise<MatchIndex>,
  slices: Promise<Stored[]>,
  references: Reference[],
): Promise<void> {
  const [all, index] = await allOf(slices, loading)
  const byId = SONG_INDEXES.get(index) ?? new TextIndex(index.songs.song_id)
  SONG_INDEXES.set(index, byId)
  for (const { key, artist, problem } of references.flatMap((each) =>
    all.flatMap((stored) => songsIn(each, stored[each.table])),
  )) {
    const row = byId.find(key)
    check(row !== NO_ROW && (artist === undefined || textAt(index.songs.artist_id, row) === artist), problem)
  }
}

/** Each song with its artist. All its rows must give that artist. */
function songsIn(
  { table, column, target }: Reference,
  rows: AnyColumns,
): { key: string; artist?: string | null; problem: string }[] {
  const { song_id, artist_id } = rows as { song_id: Texts; artist_id?: Texts }
  const problem = unresolved(table, column, target)
  if (!artist_id) return usedTexts(song_id).values.flatMap((key) => (key === null ? [] : { key, problem }))
  const songs = []
  const artists: (string | null | undefined)[] = song_id.values.map((song) =>
    song === null ? null : undefined,
  )
  for (let row = 0; row < song_id.codes.length; row++) {
    const code = at(song_id.codes, row)
    const artist = textAt(artist_id, row)
    if (artists[code] === undefined) {
      artists[code] = artist
      songs.push({ key: song_id.values[code] as string, artist, problem })
    } else if (artists[code] !== artist) fail(problem)
  }
  return songs
}
