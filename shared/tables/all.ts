import { ACTIVITY } from './activity.ts'
import { ARTISTS } from './artists.ts'
import { SONGPLAYS } from './songplays.ts'
import { SONGS } from './songs.ts'
import { TIME } from './time.ts'
import { USER_LEVELS, USERS } from './users.ts'

/** Every table of the lake. A new one goes at the end. */
export const TABLES = {
  songplays: SONGPLAYS,
  activity: ACTIVITY,
  users: USERS,
  user_levels: USER_LEVELS,
  songs: SONGS,
  artists: ARTISTS,
  time: TIME,
}
