import { ARTISTS } from './artists.ts'
import { SONG } from './records.ts'
import { songTable } from './table.ts'

export const SONGS = songTable({
  comment: 'One row for each song in the catalog',
  takesOwnFields: true,
  key: ['song_id'],
  references: { artist_id: ARTISTS },
  columns: {
    song_id: SONG.song_id,
    title: SONG.title,
    artist_id: SONG.artist_id,
    artist_name: SONG.artist_name,
    year: SONG.year,
    duration: SONG.duration,
  },
  build: () => ({}),
  warehouse: {
    name: 'SONGS_DIM',
    firstColumns: {
      SONG_ID: 'song_id',
      TITLE: 'title',
      YEAR: 'year',
      ARTIST_ID: 'artist_id',
      DURATION: 'duration',
    },
  },
})
