export const NOV_1 = Date.UTC(2018, 10, 1)
export const HOUR = 3_600_000
export const DAY = 24 * HOUR

export const jsonLines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('')

export function song(fields = {}) {
  return {
    num_songs: 1,
    song_id: 'S1',
    title: 'Low Tide',
    artist_id: 'A1',
    artist_name: 'The Gulls',
    artist_location: null,
    artist_latitude: null,
    artist_longitude: null,
    duration: 200,
    year: 2004,
    ...fields,
  }
}

/** A play of the default song. */
export function play(fields = {}) {
  return {
    ts: NOV_1 + HOUR,
    page: 'NextSong',
    userId: '1',
    firstName: 'Ada',
    lastName: 'Byrne',
    gender: 'F',
    level: 'free',
    sessionId: 1,
    itemInSession: 0,
    song: 'Low Tide',
    artist: 'The Gulls',
    length: 200,
    location: 'Tulsa, OK',
    userAgent: 'Lynx',
    ...fields,
  }
}

export const pageView = (fields = {}) =>
  play({ page: 'Home', song: null, artist: null, length: null, ...fields })

/** Three plays by two users on the nth day of November 2018. */
export function dayOfPlays(n) {
  const ts = NOV_1 + (n - 1) * DAY
  return [
    play({ ts, sessionId: n, level: n % 2 ? 'free' : 'paid' }),
    play({ ts: ts + 12 * HOUR, sessionId: n, itemInSession: 1, song: `Song ${n}` }),
    play({ ts: ts + DAY - 1, sessionId: 100 + n, userId: '2', firstName: `Bo ${n}`, length: 190 }),
  ]
}

/** So many plays on 1 November, a minute apart, by users 0 to 9 in turn. */
export function minutesOfPlays(first, count) {
  return Array.from({ length: count }, (_, i) => first + i).map((minute) =>
    play({ ts: NOV_1 + minute * 60_000, userId: String(minute % 10), itemInSession: minute }),
  )
}
