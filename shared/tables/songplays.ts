import { notNull, nullable } from './column.ts'
import { EVENT } from './records.ts'
import { SONGS } from './songs.ts'
import { eventTable, START_TIME } from './table.ts'
import { TIME } from './time.ts'
import { USERS } from './users.ts'

export const SONGPLAYS = eventTable({
  comment: 'One row for each play, matched or not, signed in or not',
  of: 'plays',
  takesOwnFields: true,
  key: ['songplay_id'],
  references: { user_id: USERS, song_id: SONGS, start_time: TIME },
  columns: {
    songplay_id: notNull('id', 'Unique, the same in every build, and sorted like the start time'),
    start_time: START_TIME,
    user_id: EVENT.user_id,
    level: EVENT.level,
    song_id: nullable('text', 'The song in the catalog; null if none matches'),
    artist_id: nullable('text', "That song's artist; null if none matches"),
    session_id: EVENT.session_id,
    location: EVENT.location,
    user_agent: EVENT.user_agent,
    song_title: EVENT.song_title,
    artist_name: EVENT.artist_name,
    duration: EVENT.duration,
    match_type: nullable('text', 'exact if the length agrees too, title_artist if not, null with no match'),
    item_in_session: EVENT.item_in_session,
  },
  build: ({ ids, instants, matches }) => ({ songplay_id: ids, start_time: instants, ...matches }),
  warehouse: {
    name: 'SONGPLAYS_FACT',
    firstColumns: {
      SONGPLAY_ID: 'songplay_id',
      DATETIME_ID: ['start_time', 'epochText'],
      USER_ID: 'user_id',
      LEVEL: 'level',
      SONG_ID: 'song_id',
      ARTIST_ID: 'artist_id',
      SESSION_ID: 'session_id',
      LOCATION: 'location',
      USER_AGENT: 'user_agent',
    },
  },
})
