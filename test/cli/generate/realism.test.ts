import { describe, expect, it } from 'vitest'
import { generated, groups, type LogRecord, neighbours, share } from './raw-data.ts'

const { songFiles, logFiles, songs, events, plays } = await generated({
  events: 30_000,
  songs: 3000,
  users: 300,
  days: 28,
})
const sessions = groups(events, ({ sessionId }) => sessionId)
const users = groups(
  events.filter(({ userId }) => userId),
  ({ userId }) => userId,
)
const catalog = new Map(songs.map((song) => [`${song.title}|${song.artist_name}`, song]))
const namesOf = ({ song, artist }: LogRecord) => `${song}|${artist}`
const isAFewPercent = (fraction: number) => fraction > 0.02 && fraction < 0.08

/** Each field in the order written, with every type that it takes. */
function typesOf(records: object[]) {
  const typeOf = (value: unknown) => (value === null ? 'null' : typeof value)
  return groups(records.flatMap(Object.entries), ([name]) => name).map((entries) => {
    const types = new Set<string>(entries.map(([, value]) => typeOf(value)))
    if (entries.length < records.length) types.add('absent')
    return `${entries[0][0]}: ${[...types].sort().join(' ')}`
  })
}

describe('the catalog', () => {
  it('has the paths, fields and types of the real one', () => {
    for (const { key } of songFiles)
      expect(key).toMatch(/^song_data\/(\w)\/(\w)\/(\w)\/TR\1\2\3[A-Z]{2}[\dA-F]{11}\.json$/)
    for (const song of songs)
      expect(`${song.song_id} ${song.artist_id}`).toMatch(/^SO[A-Z\d]{16} AR[A-Z\d]{16}$/)
    expect(typesOf(songs)).toEqual([
      'artist_id: string',
      'artist_latitude: null number',
      'artist_location: string',
      'artist_longitude: null number',
      'artist_name: string',
      'duration: number',
      'num_songs: number',
      'song_id: string',
      'title: number string',
      'year: number',
    ])
  })

  it('has unknown years, missing places and titles beyond ASCII', () => {
    expect(share(songs, ({ year }) => year === 0)).toBeCloseTo(0.32, 1)
    expect(share(songs, (song) => song.artist_location === '')).toBeCloseTo(0.45, 1)
    expect(share(songs, (song) => song.artist_location && song.artist_latitude === null)).toBeCloseTo(0.2, 1)
    expect(share(songs, ({ title }) => /[^ -~]/.test(`${title}`))).toBeGreaterThan(0.01)
  })

  it('gives some artists several songs, and a few several names', () => {
    const artists = groups(songs, (song) => song.artist_id)
    const renamed = share(artists, (own) => new Set(own.map((song) => song.artist_name)).size > 1)
    expect(artists.length / songs.length).toBeCloseTo(0.65, 1)
    expect(renamed).toBeGreaterThan(0.01)
    expect(renamed).toBeLessThan(0.1)
  })
})

describe('the logs', () => {
  it('have the fields and types of the real ones', () => {
    expect(typesOf(events)).toEqual([
      'artist: null string',
      'auth: string',
      'firstName: null string',
      'gender: null string',
      'itemInSession: number',
      'lastName: null string',
      'length: null number',
      'level: string',
      'location: null string',
      'method: string',
      'page: string',
      'registration: null number',
      'sessionId: number',
      'song: null string',
      'status: number',
      'ts: number',
      'userAgent: null string',
      'userId: string',
    ])
  })

  it('are spelled like the real ones: in ASCII, with escaped slashes and whole floats', () => {
    expect(logFiles.filter(({ text }) => /[^ -~\n]/.test(text))).toEqual([])
    expect(logFiles[0]?.text).toMatch(/"registration":\d{13}\.0,.*"userAgent":"\\"Mozilla\\\/5/)
  })

  it('hold one UTC day a file', () => {
    expect(logFiles).toHaveLength(28)
    for (const { key, records } of logFiles) {
      const days = new Set(records.map(({ ts }) => new Date(ts).toISOString().slice(0, 10)))
      expect([...days].map((day) => `log_data/2018/11/${day}-events.json`)).toEqual([key])
    }
  })

  it('are busiest in the afternoon and on weekdays', () => {
    const inHours = (from: number) =>
      share(events, ({ ts }) => Math.floor(new Date(ts).getUTCHours() / 3) * 3 === from)
    expect(inHours(15)).toBeGreaterThan(2 * inHours(3))
    expect(share(events, ({ ts }) => new Date(ts).getUTCDay() % 6 === 0)).toBeLessThan(0.22)
  })
})

describe('sessions', () => {
  it('count their items from zero, and belong to one user', () => {
    for (const session of sessions) {
      expect(session.map(({ itemInSession }) => itemInSession)).toEqual([...session.keys()])
      expect(new Set(session.map(({ userId }) => userId).filter(Boolean)).size).toBeLessThanOrEqual(1)
    }
  })

  it('play each song to its end, and usually the next straight after', () => {
    const pauses = groups(plays, ({ sessionId }) => sessionId)
      .flatMap(neighbours)
      .map(([play, next]) => (next.ts - play.ts) / 1000 - Math.floor(play.length ?? 0))
    expect(share(pauses, (pause) => pause < 0)).toBe(0)
    expect(share(pauses, (pause) => pause === 0)).toBeGreaterThan(0.9)
  })

  it('are anonymous between a logout and a login', () => {
    const anonymous = events.filter(({ auth }) => auth === 'Logged Out')
    expect(anonymous.length / events.length).toSatisfy(isAFewPercent)
    expect(anonymous.filter((event) => event.userId !== '' || event.registration || event.song)).toEqual([])
    const changes = sessions.flatMap(neighbours).filter(([event, next]) => event.auth !== next.auth)
    expect(new Set(changes.map(([event, next]) => `${event.page} > ${next.auth}`))).toEqual(
      new Set(['Login > Logged In', 'Logout > Logged Out']),
    )
  })
})

describe('users', () => {
  it('all appear, and a tenth of them make much of the traffic', () => {
    expect(users).toHaveLength(300)
    expect(users.slice(0, 30).flat().length / events.length).toBeGreaterThan(0.35)
  })

  it('change level only by submitting an upgrade or a downgrade', () => {
    const changes = users.flatMap(neighbours).filter(([event, next]) => event.level !== next.level)
    expect(new Set(changes.map(([event, next]) => `${event.page} > ${next.level}`))).toEqual(
      new Set(['Submit Upgrade > paid', 'Submit Downgrade > free']),
    )
  })

  it('have registered before they listen', () => {
    expect(events.filter(({ registration, ts }) => registration !== null && registration >= ts)).toEqual([])
  })
})

describe('plays', () => {
  it('are mostly of songs outside the catalog', () => {
    expect(share(plays, (play) => catalog.has(namesOf(play)))).toBeCloseTo(0.35, 1)
  })

  it('sometimes match a title and an artist but not the duration', () => {
    const matched = plays.filter((play) => catalog.has(namesOf(play)))
    const isOtherRecording = (play: LogRecord) => catalog.get(namesOf(play))?.duration !== play.length
    expect(share(matched, isOtherRecording)).toSatisfy(isAFewPercent)
  })

  it('favour a few hits, from inside and outside the catalog', () => {
    const topTen = groups(plays, namesOf).slice(0, 10)
    expect(topTen.flat().length / plays.length).toBeGreaterThan(0.05)
    expect(new Set(topTen.map(([play]) => catalog.has(namesOf(play))))).toEqual(new Set([true, false]))
  })

  it('include a few whose names match only once decoded twice', () => {
    const decode = (text: string) => Buffer.from(text, 'latin1').toString()
    const garbled = plays.map(namesOf).filter((names) => names.includes('Ã'))
    expect(garbled.length / plays.length).toBeLessThan(0.1)
    expect(garbled.filter((names) => catalog.has(decode(names)))).toEqual([])
    expect(garbled.some((names) => catalog.has(decode(decode(names))))).toBe(true)
  })
})
