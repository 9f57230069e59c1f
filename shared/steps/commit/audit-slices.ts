import { contains, type Span } from '../../calendar.ts'
import { groupBy } from '../../collections.ts'
import type { Columns, Numbers, Texts, Vector } from '../../columns/columns.ts'
import { type AnyColumns, at, countRows, textAt, usedTexts } from '../../columns/columns.ts'
import { required, type Schema } from '../../columns/schema.ts'
import { NO_ROW } from '../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import type { Commit } from '../../lake/commit.ts'
import { type DataFile, readColumns } from '../../lake/files.ts'
import { memoize } from '../../memoize.ts'
import type { Store } from '../../storage/store.ts'
import type { DayTable, Dimension } from '../../tables/registry.ts'
import { DAY_TABLES, describeTable, isDayTable, isOfKind, referencesOf } from '../../tables/registry.ts'
import type { SliceRows } from '../../tables/table.ts'
import { type Keys, keyLoader, type Load, loadWholeSongKeys, SHARDS_IN_FLIGHT } from '../build/lookups.ts'
import type { BuiltSlice } from '../work-files.ts'
import { auditedColumns, check, fail, SONG_KEYS, unresolved } from './check.ts'

const SLICES_IN_FLIGHT = 4

type Stored = Record<DayTable, AnyColumns>

const REFERENCES = DAY_TABLES.flatMap((table) =>
  referencesOf(table).map((reference) => ({ table, ...reference })),
)

type Reference = (typeof REFERENCES)[number]

const keyLoaderFor = memoize((name) => keyLoader({ [name]: required('text') }))
const loadSongKeys = keyLoader(SONG_KEYS)

/** Checks the keys and references of one batch of slices. It goes through each dimension once, a shard at a time. */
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
      (isOfKind(target, 'song') ? auditSongs : auditReferences)(lake, commit, slices, references),
    ),
  )
}

async function auditSlice(lake: Store, { slice, duplicates }: BuiltSlice): Promise<Stored> {
  const stored = Object.fromEntries(
    await mapInParallel(DAY_TABLES, async (table) => [table, await readTable(lake, slice, table)]),
  ) as Stored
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
  for (const { table, column, target } of REFERENCES) {
    if (!isDayTable(target)) continue
    const holds = isAmong(stored[table][column] as Numbers, stored[target][column] as Numbers)
    check(holds, unresolved(table, column, target))
  }
  return stored
}

async function readTable(lake: Store, slice: BuiltSlice['slice'], table: DayTable): Promise<AnyColumns> {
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

/** Both ascend. */
function isAmong(values: Numbers, keys: Numbers): boolean {
  for (let row = 0, key = 0; row < values.length; row++) {
    while (at(keys, key) < at(values, row)) key++
    if (keys[key] !== values[row]) return false
  }
  return true
}

/** Takes all references to one dimension. */
async function auditReferences(
  lake: Store,
  { dimensions }: Commit,
  slices: Promise<Stored[]>,
  references: Reference[],
): Promise<void> {
  const { column: name, target } = references[0] as Reference
  const sought = slices.then((all) =>
    references.flatMap(({ table }) =>
      all.flatMap((stored) =>
        usedTexts(stored[table][name] as Texts).values.flatMap((key) => (key === null ? [] : { key, table })),
      ),
    ),
  )
  const files = Object.values(dimensions[target as Dimension])
  const stray = await firstNotFound(lake, keyLoaderFor(name), files, sought, () => true)
  if (stray) fail(unresolved(stray.table, name, target))
}

/** A song must be in the index, under the artist beside it if there is one. The audit of its shard finds it from there. */
async function auditSongs(
  lake: Store,
  { catalog }: Commit,
  slices: Promise<Stored[]>,
  references: Reference[],
): Promise<void> {
  const sought = slices.then((all) =>
    references.flatMap((each) => all.flatMap((stored) => songsIn(each, stored[each.table]))),
  )
  const files = catalog.flatMap(({ matchIndex }) => matchIndex ?? [])
  const stray = await firstNotFound(
    lake,
    files.length > 1 ? loadSongKeys : loadWholeSongKeys,
    files,
    sought,
    ({ artist }, { artist_id }, row) => artist === undefined || textAt(artist_id, row) === artist,
  )
  if (stray) fail(stray.problem)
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

async function firstNotFound<S extends Schema, Item extends { key: string }>(
  lake: Store,
  load: Load<Keys<S>>,
  files: readonly DataFile[],
  sought: Promise<Item[]>,
  fits: (item: Item, rows: Columns<S>, row: number) => boolean,
): Promise<Item | undefined> {
  let rest: Item[] | undefined
  // The first files are fetched while the slices are.
  async function search(file: DataFile): Promise<void> {
    const [all, { rows, index }] = await allOf(sought, load(lake, [file]))
    rest = (rest ?? all).filter((item) => {
      const row = index.find(item.key)
      return row === NO_ROW || !fits(item, rows, row)
    })
  }
  const [all] = await allOf(sought, mapInParallel(files, search, SHARDS_IN_FLIGHT))
  return (rest ?? all)[0]
}
