import { contains, type Span } from '../../calendar.ts'
import { groupBy } from '../../collections.ts'
import type { Columns, Numbers, Texts, Vector } from '../../columns/columns.ts'
import { at, countRows, textAt, usedTexts } from '../../columns/columns.ts'
import { required, type Schema } from '../../columns/schema.ts'
import { NO_ROW } from '../../columns/text-index.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import type { Commit } from '../../lake/commit.ts'
import { type DataFile, readColumns } from '../../lake/files.ts'
import { memoize } from '../../memoize.ts'
import type { Store } from '../../storage/store.ts'
import type { DayTable, SchemaOf } from '../../tables/registry.ts'
import { DAY_TABLES, TABLES } from '../../tables/registry.ts'
import { type Keys, keyLoader, type Load, loadWholeSongKeys, SHARDS_IN_FLIGHT } from '../build/lookups.ts'
import type { BuiltSlice } from '../work-files.ts'
import { type AnyColumns, auditedColumns, check, fail, SONG_KEYS, unresolved } from './check.ts'

const SLICES_IN_FLIGHT = 4

type Stored = Record<DayTable, AnyColumns>
type Plays = Pick<Columns<SchemaOf<'songplays'>>, 'songplay_id' | 'start_time' | 'song_id' | 'artist_id'>

/** A table's column that holds the key of a dimension. */
const REFERENCES = DAY_TABLES.flatMap((table) =>
  Object.entries(TABLES[table].references ?? {}).map(([name, target]) => ({ table, name, target })),
)

const keyLoaderFor = memoize((name) => keyLoader({ [name]: required('text') }))
const loadSongKeys = keyLoader(SONG_KEYS)

/** Checks the keys and references of one batch of slices. It goes through each dimension once, a shard at a time. */
export async function auditSlices(lake: Store, commit: Commit, built: readonly BuiltSlice[]): Promise<void> {
  if (built.length === 0) return
  const slices = mapInParallel(built, (slice) => auditSlice(lake, slice), SLICES_IN_FLIGHT)
  await allOf(
    slices,
    auditSongs(lake, commit, slices),
    mapInParallel(groupBy(REFERENCES, ({ target }) => target).values(), (references) =>
      auditReferences(lake, commit, slices, references),
    ),
  )
}

async function auditSlice(lake: Store, { slice, duplicates }: BuiltSlice): Promise<Stored> {
  const tables = await mapInParallel(DAY_TABLES, async (table) => [
    table,
    await readTable(lake, slice, table),
  ])
  const stored: Stored = Object.fromEntries(tables)
  const events =
    countRows(stored.songplays) + countRows(stored.activity) + duplicates + (slice.counts.rejected ?? 0)
  check(
    events === slice.counts.events,
    `${slice.name} accounts for ${events} of its ${slice.counts.events} events`,
  )
  auditInstants(stored.songplays as Plays, stored.time.start_time as Numbers)
  return stored
}

async function readTable(lake: Store, slice: BuiltSlice['slice'], table: DayTable): Promise<AnyColumns> {
  const file = slice[table] ?? null
  const extra = table === 'songplays' ? ['start_time', 'song_id', 'artist_id'] : ['start_time']
  const columns = await readColumns(lake, auditedColumns(table, extra), file)
  const where = `${table} of ${slice.name}`
  check(
    countRows(columns) === (file?.rows ?? 0),
    `${where} holds ${countRows(columns)} rows, not ${file?.rows}`,
  )
  auditOrder(
    where,
    slice.span,
    columns[TABLES[table].key[0] as string] as Vector,
    columns.start_time as Numbers,
  )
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

function auditInstants({ songplay_id: ids, start_time }: Plays, instants: Numbers): void {
  for (let row = 0, instant = 0; row < ids.length; row++) {
    while (at(instants, instant) < at(start_time, row)) instant++
    if (instants[instant] !== start_time[row]) fail(`play ${ids[row]} has no row in time`)
  }
}

/** Takes all references to one dimension. */
async function auditReferences(
  lake: Store,
  { dimensions }: Commit,
  slices: Promise<Stored[]>,
  references: typeof REFERENCES,
): Promise<void> {
  const { name, target } = references[0] as (typeof REFERENCES)[number]
  const sought = slices.then((all) =>
    references.flatMap(({ table }) =>
      all.flatMap((stored) =>
        usedTexts(stored[table][name] as Texts).values.flatMap((key) => (key === null ? [] : { key, table })),
      ),
    ),
  )
  const files = Object.values(dimensions[target])
  const stray = await firstNotFound(lake, keyLoaderFor(name), files, sought, () => true)
  if (stray) fail(unresolved(stray.table, name, target))
}

/** A play's song must be in the index, under the play's artist. The audit of its shard finds it in `songs`. */
async function auditSongs(lake: Store, { catalog }: Commit, slices: Promise<Stored[]>): Promise<void> {
  const sought = slices.then((all) => all.flatMap(({ songplays }) => songsPlayed(songplays as Plays)))
  const files = catalog.flatMap(({ matchIndex }) => matchIndex ?? [])
  const stray = await firstNotFound(
    lake,
    files.length > 1 ? loadSongKeys : loadWholeSongKeys,
    files,
    sought,
    ({ artist }, { artist_id }, row) => textAt(artist_id, row) === artist,
  )
  if (stray) fail(`play ${stray.play} has no row in songs`)
}

/** Each song with its artist and one of its plays. All its plays must give that artist. */
function songsPlayed({
  songplay_id: ids,
  song_id,
  artist_id,
}: Plays): { key: string; artist: string | null; play: unknown }[] {
  const songs = []
  const artists: (string | null | undefined)[] = song_id.values.map((song) =>
    song === null ? null : undefined,
  )
  for (let row = 0; row < ids.length; row++) {
    const code = at(song_id.codes, row)
    const artist = textAt(artist_id, row)
    if (artists[code] === undefined) {
      artists[code] = artist
      songs.push({ key: song_id.values[code] as string, artist, play: ids[row] })
    } else if (artists[code] !== artist) fail(`play ${ids[row]} has no row in songs`)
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
