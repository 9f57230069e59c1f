import { groupBy, least } from '../collections.ts'
import { compareBytes } from '../order.ts'
import type { Ranking } from './duplicates.ts'
import type { StagedSong } from './staged.ts'
import type { Row } from './tables.ts'

export function songRanking(newSources: ReadonlySet<string>): Ranking<StagedSong> {
  return {
    compareIdentities: (a, b) => compareBytes(a.song_id, b.song_id),
    compareOrigins: (a, b) => compareBytes(a.source, b.source) || a.position - b.position,
    isNew: (song) => newSources.has(song.source),
  }
}

/** One row an artist, from distinct songs in the order of their ids. */
export function buildArtists(songs: readonly StagedSong[]): Row<'artists'>[] {
  const artists = Array.from(
    groupBy(songs, (song) => song.artist_id),
    ([artist_id, own]) => {
      // Taken from one song, so that a place's name and its coordinates agree.
      const { artist_location, artist_latitude, artist_longitude } = least(
        own,
        (a, b) => placeDetail(b) - placeDetail(a),
      )
      return { artist_id, artist_name: usualName(own), artist_location, artist_latitude, artist_longitude }
    },
  )
  return artists.sort((a, b) => compareBytes(a.artist_id, b.artist_id))
}

function placeDetail(song: StagedSong): number {
  return (
    Number(song.artist_location !== null) +
    Number(song.artist_latitude !== null) +
    Number(song.artist_longitude !== null)
  )
}

/** The shortest wins a tie, since the longer names are mostly "… feat. …". */
function usualName(songs: readonly StagedSong[]): string | null {
  const uses = new Map<string, number>()
  for (const { artist_name } of songs) {
    if (artist_name !== null) uses.set(artist_name, (uses.get(artist_name) ?? 0) + 1)
  }
  if (uses.size === 0) return null
  const [name] = least(
    [...uses],
    ([a, usesOfA], [b, usesOfB]) =>
      usesOfB - usesOfA || Buffer.byteLength(a) - Buffer.byteLength(b) || compareBytes(a, b),
  )
  return name
}
