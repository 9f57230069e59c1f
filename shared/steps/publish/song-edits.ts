import { stretches } from '../../collections.ts'
import { nullIfDamaged } from '../../errors.ts'
import type { Commit } from '../../lake/commit.ts'
import { type DataFile, readRows } from '../../lake/files.ts'
import { type Row, type SongsLayout, TABLES } from '../../model/tables.ts'
import type { Store } from '../../storage/store.ts'
import { type Edits, removalsOfAllBut, type SongRows, type Standing } from './edits.ts'
import { artistSongsKey, publishedKey } from './paths.ts'

/** One year of songs as some commit has it. */
export interface SongYear {
  year: string
  file: DataFile | null
  layout: SongsLayout
}

interface SongFile {
  rows: Row<'songs'>[]
  source: SongRows
}

type SongFiles = ReadonlyMap<string, SongFile>

/**
 * Compares a year's songs file by file with the `earlier` ones, any of which may be what is published.
 * Where one of those is unknown or damaged, every file goes before any is written.
 */
export async function songEdits(
  lake: Store,
  current: SongYear,
  earlier: readonly (SongYear | null)[],
  standing: Standing,
): Promise<Edits> {
  const wanted = await songFiles(lake, current)
  const edits: Edits = { removals: removalsOfAllBut(wanted, standing), writes: [] }
  const known = await Promise.all(earlier.map((year) => year && songFiles(lake, year).catch(nullIfDamaged)))

  for (const [key, { rows, source }] of wanted) {
    const version = standing.get(key) ?? null
    const write = { key, version, content: { songs: source } }
    const before = known.map((files) => files?.get(key)?.rows ?? [])
    if (version === null) {
      edits.writes.push(write)
    } else if (known.includes(null) || before.some((old) => songsNotIn(old, rows).length > 0)) {
      // A song leaves. Those that arrive wait, since they may not have left their old file yet.
      const without = [...new Set(before.flatMap((old) => songsNotIn(rows, old)))]
      edits.removals.push({ ...write, content: { songs: { ...source, without } } })
      if (without.length > 0) edits.writes.push(write)
    } else if (before.some((old) => JSON.stringify(old) !== JSON.stringify(rows))) {
      edits.writes.push(write)
    }
  }
  return edits
}

export function songYearOf({ catalog, songsLayout }: Commit, year: string): SongYear {
  return { year, file: catalog.songs[year] ?? null, layout: songsLayout }
}

/** The files that a year of songs is published as, by key. */
export async function songFiles(lake: Store, { year, file, layout }: SongYear): Promise<SongFiles> {
  const files = new Map<string, SongFile>()
  if (!file) return files
  const songs = await readRows(lake, TABLES.songs, file)
  let start = 0
  for (const rows of stretches(songs, (a, b) => layout === 'year' || a.artist_id === b.artist_id)) {
    const key =
      layout === 'year' ? publishedKey('songs', year, 'songs') : artistSongsKey(year, rows[0].artist_id)
    files.set(key, { rows, source: { file, layout, start, end: start + rows.length, without: [] } })
    start += rows.length
  }
  return files
}

function songsNotIn(songs: readonly Row<'songs'>[], others: readonly Row<'songs'>[]): string[] {
  const present = new Set(others.map((song) => song.song_id))
  return songs.map((song) => song.song_id).filter((id) => !present.has(id))
}
