import { describe, expect, it } from 'vitest'
import { events, line, reasons, songs, TS } from './support.ts'

const SONG = { song_id: 'SO1', artist_id: 'AR1', title: 'Tide' }
const song = (more: object) => songs(JSON.stringify({ ...SONG, ...more }))
const event = async (more: object) => (await events(line(0, more))).records[0]
const misread = (text: string) => Buffer.from(text).toString('latin1')

describe('events', () => {
  it('maps every field of the app to its column', async () => {
    const raw = `{"artist":"Oak","auth":"Logged In","firstName":"Ada","gender":"F","itemInSession":3,"lastName":"Obi","length":201.5,"level":"PAID","location":"Tulsa, OK","method":"PUT","page":"NextSong","registration":1.5e12,"sessionId":12.0,"song":"Tide","status":200,"ts":${TS},"userAgent":"\\"Mozilla\\/5.0\\"","userId":"7"}`

    expect(await events(raw)).toEqual({
      records: [
        {
          ts: TS,
          user_id: '7',
          session_id: 12,
          item_in_session: 3,
          is_play: true,
          level: 'paid',
          first_name: 'Ada',
          last_name: 'Obi',
          gender: 'F',
          location: 'Tulsa, OK',
          user_agent: 'Mozilla/5.0',
          song_title: 'Tide',
          artist_name: 'Oak',
          duration: 201.5,
          page: null,
          auth: 'Logged In',
          method: 'PUT',
          status: 200,
          registered_at: 1.5e12,
        },
      ],
      rejections: [],
      unknownKeys: [],
    })
  })

  it('gives a bare event the same keys in the same order as a full one', async () => {
    const { records } = await events(`{"ts":${TS},"page":"Home"}\n${line(1)}`)
    expect(records.map((record) => Object.keys(record))).toEqual(Array(2).fill(Object.keys(records[1] ?? {})))
    expect(records[0]).toMatchObject({ user_id: null, session_id: null, is_play: false })
  })

  it.each([
    [{ page: undefined }, { is_play: true }],
    [{ page: 'Home' }, { is_play: false }],
    [{ page: 'nextsong' }, { is_play: true }],
    [{ page: 'NEXTSONG ' }, { is_play: true }],
    [{ location: 'Oslo', state: { playing: true }, city: [] }, { location: 'Oslo' }],
    [{ length: 3, duration: '3:00' }, { duration: 3 }],
    [
      { status: 'OK', auth: {}, method: false, registration: 'long ago' },
      { status: null, auth: null, method: null, registered_at: null },
    ],
    [
      { duration: 9.5, city: 'Tulsa', state: 'OK' },
      { duration: 9.5, location: 'Tulsa, OK' },
    ],
    [{ state: 'OK' }, { location: 'OK' }],
    [
      { length: 1, duration: 2, location: 'Here', city: 'There' },
      { duration: 1, location: 'Here' },
    ],
    [{ userAgent: '""a""' }, { user_agent: '"a"' }],
    [{ userAgent: '" "' }, { user_agent: null }],
    [
      { userId: 7, sessionId: ' 12.0 ', length: '' },
      { user_id: '7', session_id: 12, duration: null },
    ],
    [{ length: '-0.0' }, { duration: 0 }],
  ])('reads %j as %j', async (raw, expected) => {
    expect(await event(raw)).toMatchObject(expected)
  })

  it('reads NaN as null, except inside text', async () => {
    const { records } = await events(`{"ts":${TS},"length":NaN,"song":"a \\" NaN","status":-Infinity}`)
    expect(records).toMatchObject([{ duration: null, song_title: 'a " NaN' }])
  })

  it.each([
    ['"sessionId":1.5', '"sessionId" is 1.5, not a whole number'],
    ['"sessionId":9007199254740993', '"sessionId" is a number too large'],
    ['"sessionId":"9007199254740993"', '"sessionId" is a number too large'],
    [
      '"user_id":1.2345678901234567e19',
      '"user_id" is a number too long to keep its digits; put it in quotes',
    ],
    ['"song":3.14159265358979323846', '"song" is a number too long'],
    ['"length":1e999', '"length" is Infinity, not a finite number'],
    ['"length":-Infinity', '"length" is -Infinity'],
    ['"length":"1,5"', '"length" is "1,5", not a plain decimal'],
    ['"length":"0x10"', '"length" is "0x10", not a plain decimal'],
    ['"length":true', '"length" is true, not a number'],
    ['"song":["a"]', '"song" is an array, not text'],
  ])('rejects %s and names the field', async (member, reason) => {
    const text = `{"ts":${TS},${member}}`
    expect((await events(`\n${text}\n`)).rejections).toEqual([
      { line: 2, reason: expect.stringContaining(reason), text },
    ])
  })
})

describe('text', () => {
  it.each([
    [1888, '1888'],
    [0.5, '0.5'],
    [misread('Björk'), 'Björk'],
    [misread(misread('Don’t')), 'Don’t'],
    [misread('voilà'), 'voilà'],
    ['Ãngel', 'Ãngel'],
    ['Cafe\u0301', 'Café'],
    ['\u00a0 a b\t', 'a b'],
    ['  ', null],
    ['a\ud800', 'a\ufffd'],
  ])('cleans %j to %j', async (raw, expected) => {
    expect(await event({ song: raw })).toMatchObject({ song_title: expected })
  })
})

describe('ts', () => {
  it.each([
    TS / 1000,
    TS + 0.9,
    TS * 1000 + 999,
    `${TS}`,
    '2018-11-01T21:01:46.796Z',
    '2018-11-01 22:01:46.796999+01',
    '2018-11-01T15:31:46,796-05:30',
    '20181101T210146.796+0000',
  ])('reads %j to the millisecond', async (ts) => {
    expect(await event({ ts })).toMatchObject({ ts: TS })
  })

  it.each([Date.UTC(2000, 0, 1), Date.UTC(2100, 0, 1) - 1])(
    'takes the end of the range, %d, in each unit',
    async (ts) => {
      const { records } = await events(
        [ts / 1000, ts, ts * 1000].map((value) => line(0, { ts: value })).join('\n'),
      )
      expect(records.map((record) => record.ts)).toEqual([ts, ts, ts])
    },
  )

  it.each([
    [undefined, 'missing'],
    ['', 'missing'],
    [Date.UTC(2000, 0, 1) - 1, 'from 2000 to 2099'],
    [Date.UTC(2100, 0, 1), 'from 2000 to 2099'],
    ['2000-01-01T00:30:00+01:00', 'from 2000 to 2099'],
    ['2018-11-01T21:01:46', 'ambiguous'],
    ['2018-11-01', 'ambiguous'],
    ['2018-02-30T00:00:00Z', 'does not exist'],
    ['2018-11-01T25:00:00Z', 'does not exist'],
    ['01/11/2018', 'ISO 8601'],
  ])('rejects %j', async (ts, cause) => {
    expect(reasons(await events(line(0, { ts })))).toEqual([expect.stringMatching(`^"ts" .*${cause}`)])
  })
})

describe('keys', () => {
  it('finds a field under any case and separator', async () => {
    const { records } = await events(`{"USER_ID":"7","First Name":"Ada","session-id":2,"TS":${TS}}`)
    expect(records).toMatchObject([{ ts: TS, user_id: '7', first_name: 'Ada', session_id: 2 }])
  })

  it.each(['"userId":"7","user_id":7', '"userId":null,"user_id":"7"', '"userId":"7","userId":""'])(
    'accepts %s, which does not contradict itself',
    async (members) => {
      expect((await events(`{"ts":${TS},${members}}`)).records).toMatchObject([{ user_id: '7' }])
    },
  )

  it.each(['"userId":"7","user_id":"8"', '"userId":"7","userId":"8"', '"userId" :"7","userId"\t:"8"'])(
    'rejects %s as ambiguous',
    async (members) => {
      expect(reasons(await events(`{"ts":${TS},${members}}`))).toEqual([
        expect.stringMatching(/"userId" is ambiguous.*"7".*"8"/),
      ])
    },
  )

  it('names each unknown key once in every file', async () => {
    const file = `${line(0, { zip: 1, auth: 'x' })}\n{"ts":${TS},"page":"Home","zip":2,"__proto__":{"userId":"9"}}`
    for (const outcome of [await events(file), await events(file)]) {
      expect(outcome.unknownKeys).toEqual(['zip', '__proto__'])
      expect(outcome.records[1]?.user_id).toBeNull()
    }
  })

  it('bounds the number and length of unknown keys', async () => {
    const wide = Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`${n}${'k'.repeat(900)}`, n]))
    const { unknownKeys } = await events(line(0, wide))
    expect(unknownKeys.map((key) => key.length)).toEqual(Array(50).fill(101))
  })
})

describe('songs', () => {
  it('maps every field of the catalog to its column', async () => {
    const rest = {
      artist_name: 'Oak',
      year: 1999,
      duration: 2.5,
      artist_location: 'Leeds',
      artist_latitude: 53.8,
      artist_longitude: -1.5,
    }
    expect(await song({ ...rest, num_songs: 1 })).toEqual({
      records: [{ ...SONG, ...rest }],
      rejections: [],
      unknownKeys: [],
    })
  })

  it('gives an unknown year as 0', async () => {
    expect((await song({ year: null })).records).toMatchObject([{ year: 0, duration: null }])
  })

  it('keeps an artist_id that a partition folder can escape', async () => {
    expect((await song({ artist_id: '../a=%' })).records).toMatchObject([{ artist_id: '../a=%' }])
  })

  it.each([
    [{ song_id: undefined }, /"song_id" is missing/],
    [{ artist_id: null }, /"artist_id" is missing/],
    [{ title: ' ' }, /"title" is missing/],
    [{ artist_id: 'NULL' }, /"artist_id" .* read back as null/],
    [{ artist_id: '/'.repeat(90) }, /"artist_id" .* too long/],
    [{ year: -1 }, /"year" is -1/],
    [{ year: 10_000 }, /"year" is 10000/],
    [{ year: 1999.5 }, /"year" .* not a whole number/],
  ])('rejects a song with %j', async (more, reason) => {
    expect(reasons(await song(more))).toEqual([expect.stringMatching(reason)])
  })
})

it('a level that is given twice in different cases is ambiguous', async () => {
  const { records, rejections } = await events(line(0, { level: 'Free', LEVEL: 'free' }))
  expect(records).toEqual([])
  expect(rejections[0].reason).toBe(
    '"level" is ambiguous: it is given as "Free" and again as "free" under "LEVEL"',
  )
})

it('a fallback key rejects the record only where it is needed', async () => {
  expect(reasons(await events(line(0, { state: { playing: true } })))).toEqual([
    '"state" is an object, not text',
  ])
})

it.each([
  ['an object', (event) => ({ ts: TS, detail: event }), 'detail'],
  ['JSON text', (event) => ({ ts: TS, topic: 'plays', payload: JSON.stringify(event) }), 'payload'],
  ['base64', (event) => ({ data: Buffer.from(JSON.stringify(event)).toString('base64') }), 'data'],
  ['a list', (event) => ({ meta: { n: 1 }, Records: [event] }), 'Records'],
  ['an object within an object', (event) => ({ ts: TS, message: { value: event } }), 'message'],
])('an event that is wrapped in %s is rejected, naming the key that holds it', async (_, wrap, key) => {
  const outcome = await events(JSON.stringify(wrap(JSON.parse(line(0)))))
  expect(outcome.records).toEqual([])
  expect(reasons(outcome)).toEqual([expect.stringContaining(`wrapped in "${key}"`)])
})

it('an event with a time and nothing else is rejected', async () => {
  expect(reasons(await events(`{"ts":${TS},"level":"info"}`))).toEqual([
    'the event has none of userId, sessionId, page and song',
  ])
})
