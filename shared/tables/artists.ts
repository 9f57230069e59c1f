import { least } from '../collections.ts'
import { numberAt, type Selection, takeValues, textAt } from '../columns/columns.ts'
import { compareBytes } from '../order.ts'
import { SONG, type StagedSongs } from './records.ts'
import { artistTable } from './table.ts'

export const ARTISTS = artistTable({
  comment: 'One row for each artist in the catalog',
  key: ['artist_id'],
  columns: {
    artist_id: SONG.artist_id,
    artist_name: { ...SONG.artist_name, comment: "The name that most of the artist's songs give" },
    artist_location: SONG.artist_location,
    artist_latitude: SONG.artist_latitude,
    artist_longitude: SONG.artist_longitude,
  },
  build({ songs, byArtist }) {
    // Taken from one song, so that a place's name and its coordinates agree.
    const rows = byArtist.map((own) => least(own, (a, b) => placeDetail(songs, b) - placeDetail(songs, a)))
    const named = byArtist.map((own) => withUsualName(songs, own))
    return { rows, columns: { artist_name: takeValues(songs.artist_name, named) } }
  },
  warehouse: { name: 'ARTISTS_DIM' },
})

function placeDetail(
  { artist_location, artist_latitude, artist_longitude }: StagedSongs,
  row: number,
): number {
  return (
    Number(textAt(artist_location, row) !== null) +
    Number(numberAt(artist_latitude, row) !== null) +
    Number(numberAt(artist_longitude, row) !== null)
  )
}

/** A row with the most frequent name. The shortest wins a tie, since the longer are mostly "… feat. …". */
function withUsualName({ artist_name }: StagedSongs, rows: Selection): number {
  if (rows.length === 1) return rows[0] as number
  const nameOf = (row: number): string => textAt(artist_name, row) ?? ''
  const uses = new Map<string, number>()
  for (const name of rows.map(nameOf)) uses.set(name, name ? (uses.get(name) ?? 0) + 1 : 0)
  const [usual] = least(
    [...uses],
    ([a, usesOfA], [b, usesOfB]) =>
      usesOfB - usesOfA || Buffer.byteLength(a) - Buffer.byteLength(b) || compareBytes(a, b),
  )
  return rows.find((row) => nameOf(row) === usual) as number
}
