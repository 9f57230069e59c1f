import { stretches } from '../../collections.ts'
import { pick, type RowOf } from '../../columns/schema.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import { nullIfDamaged } from '../../errors.ts'
import { dimensionFiles, type TableFile } from '../../lake/changes.ts'
import type { Commit } from '../../lake/commit.ts'
import { readRows } from '../../lake/files.ts'
import type { SongsLayout } from '../../lake/settings.ts'
import { sharesRows } from '../../lake/shards.ts'
import type { Store } from '../../storage/store.ts'
import type { SONG } from '../../tables/records.ts'
import type { Dimension } from '../../tables/registry.ts'
import { schemasOf } from '../../tables/schemas.ts'
import { type Edits, removalsOfAllBut, type SongRows, type Standing } from './edits.ts'
import { artistSongsKey, publishedKey } from './paths.ts'

/** One year of songs as some commit has it. */
export interface SongYear {
  table: Dimension
  year: string
  /** One for each shard that has songs of that year. */
  files: TableFile[]
  layout: SongsLayout
  schema: SongColumns
  builtWith: string | undefined
}

/** Those that every table of songs has. Its rows have all its other columns too. */
type SongColumns = Pick<typeof SONG, 'song_id' | 'artist_id'>
type Song = RowOf<SongColumns>

/** The songs of each published file, by its key. */
type SongFiles = ReadonlyMap<string, Song[]>

/** One shard of a year as it should be, and as it may be published. */
interface Versions {
  wanted: SongFiles
  known: (SongFiles | null)[]
  hasOtherColumns: boolean
}

/**
 * Compares a year's songs, a shard at a time and file by file, with the `earlier` ones, any of which may be what is
 * published. Where one of those is unknown or damaged, every file goes before any is written.
 */
export async function* songEdits(
  lake: Store,
  current: SongYear,
  earlier: readonly (SongYear | null)[],
  standing: Standing,
): AsyncGenerator<Edits> {
  const kept = new Set<string>()
  for (const file of current.files) {
    const sources = await songSources(lake, current, file)
    const published = [...sources.keys()].filter((key) => standing.has(key))
    for (const key of published) kept.add(key)
    const isUnchanged = earlier.every((year) => year && hasFile(year, current.layout, file))
    const versions =
      isUnchanged || published.length === 0 ? null : await readVersions(lake, current, earlier, file)
    yield shardEdits(sources, standing, versions)
  }
  yield { removals: removalsOfAllBut(kept, standing), writes: [] }
}

async function readVersions(
  lake: Store,
  current: SongYear,
  earlier: readonly (SongYear | null)[],
  file: TableFile,
): Promise<Versions> {
  const [wanted, known] = await allOf(
    songFiles(lake, current, file),
    mapInParallel(earlier, async (year) => year && songFiles(lake, year, file).catch(nullIfDamaged)),
  )
  const hasOtherColumns = earlier.some((year) => year?.files.length && year.builtWith !== current.builtWith)
  return { wanted, known, hasOtherColumns }
}

/** With no `versions` to compare, only the files that are missing are written. */
function shardEdits(
  sources: ReadonlyMap<string, SongRows>,
  standing: Standing,
  versions: Versions | null,
): Edits {
  const edits: Edits = { removals: [], writes: [] }
  for (const [key, source] of sources) {
    const version = standing.get(key) ?? null
    const write = { key, version, content: { songs: source } }
    if (version === null) edits.writes.push(write)
    if (version === null || !versions) continue

    const { wanted, known, hasOtherColumns } = versions
    const rows = wanted.get(key) ?? []
    const before = known.map((files) => files?.get(key) ?? [])
    if (known.includes(null) || before.some((old) => songsNotIn(old, rows).length > 0)) {
      // A song leaves. Those that arrive wait, since they may not have left their old file yet.
      const without = [...new Set(before.flatMap((old) => songsNotIn(rows, old)))]
      edits.removals.push({ ...write, content: { songs: { ...source, without } } })
      if (without.length > 0) edits.writes.push(write)
    } else if (hasOtherColumns || before.some((old) => JSON.stringify(old) !== JSON.stringify(rows))) {
      edits.writes.push(write)
    }
  }
  return edits
}

/** The years that a commit has songs of, and what it has of any year. */
export function songYearsOf(
  commit: Commit,
  table: Dimension,
): { years: string[]; of(year: string): SongYear } {
  const { settings, tables } = commit
  const builtWith = tables[table]?.builtWith
  const schema = schemasOf(settings.fields).tables[table] as SongColumns
  const byYear = dimensionFiles(commit, table)
  return {
    years: [...byYear.keys()],
    of: (year) => ({
      table,
      year,
      files: byYear.get(year) ?? [],
      layout: settings.songsLayout,
      schema,
      builtWith,
    }),
  }
}

export function isSameYear(a: SongYear, b: SongYear): boolean {
  return a.files.length === b.files.length && b.files.every((file) => hasFile(a, b.layout, file))
}

/** The files that one shard of a year is published as, by key. */
export async function songSources(
  lake: Store,
  year: SongYear,
  file: TableFile,
): Promise<Map<string, SongRows>> {
  const needsArtists = year.layout === 'artist'
  return cutIntoFiles(
    year,
    file,
    needsArtists ? await readRows(lake, pick(year.schema, 'artist_id'), file) : [],
  )
}

function hasFile(year: SongYear, layout: SongsLayout, { key }: TableFile): boolean {
  return year.layout === layout && year.files.some((file) => file.key === key)
}

/** Of the year's files that may hold the same artists as `like`. */
async function songFiles(lake: Store, year: SongYear, like: TableFile): Promise<SongFiles> {
  const files = new Map<string, Song[]>()
  for (const file of year.files.filter(({ shard }) => sharesRows(shard, like.shard))) {
    const songs = await readRows(lake, year.schema, file)
    for (const [key, { start, end }] of cutIntoFiles(year, file, songs))
      files.set(key, songs.slice(start, end))
  }
  return files
}

function cutIntoFiles(
  { table, year, layout }: SongYear,
  { key, rows, name }: TableFile,
  songs: readonly { artist_id: string }[],
): Map<string, SongRows> {
  const sources = new Map<string, SongRows>()
  const whole: SongRows = { table, file: { key, rows }, layout, start: 0, end: rows, without: [] }
  if (layout === 'year') return sources.set(publishedKey(table, year, name), whole)
  let start = 0
  for (const own of stretches(songs, (a, b) => a.artist_id === b.artist_id)) {
    sources.set(artistSongsKey(table, year, own[0].artist_id), { ...whole, start, end: start + own.length })
    start += own.length
  }
  return sources
}

function songsNotIn(songs: readonly Song[], others: readonly Song[]): string[] {
  const present = new Set(others.map((song) => song.song_id))
  return songs.map((song) => song.song_id).filter((id) => !present.has(id))
}
