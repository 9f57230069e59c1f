import { expect, test } from 'vitest'
import { proposeRules, tryRules } from '../../shared/raw/trial.ts'
import { schemasOf } from '../../shared/tables/schemas.ts'
import { chunked, jsonLines, range, readEvents, TS } from './support.ts'

const play = (n) => ({
  ts: TS + n * 1001,
  userId: `${n % 5}`,
  lastName: `Name ${n % 5}`,
  sessionId: n % 5,
  page: 'NextSong',
  song: `Song ${n}`,
  artist: `Artist ${n}`,
})
const changed = (change) => range(60).map((n) => change(play(n), n))

async function profileOf(records) {
  let last = null
  for await (const { profile } of readEvents(chunked(jsonLines(records)))) last = profile
  return last
}

/** A store with a clean file and a changed one, and the first arguments of a trial on both. */
function beside(records) {
  const files = { old: changed((event) => event), new: records }
  const raw = { open: async (key) => ({ chunks: chunked(jsonLines(files[key])) }) }
  return [raw, Object.keys(files).map((key) => ({ key, kind: 'logs' })), schemasOf([])]
}

test.each([
  ['empty-column', '"track"', ({ song, ...rest }, n) => ({ ...rest, [n < 10 ? 'track' : 'song']: song })],
  [
    'empty-column',
    '"uid"',
    (event, n) => ({ ...event, userId: n < 10 ? null : '1', uid: n < 10 ? '1' : null }),
  ],
  ['no-plays', '"body"', ({ ts, userId, ...body }) => ({ ts, userId, body })],
  ['suspicious-value', 'rounded', (event, n) => ({ ...event, ts: 1541110000000 + n * 1e7 })],
  ['suspicious-value', 'logger', (event) => ({ ...event, level: 'INFO' })],
  ['suspicious-value', 'Python', (event) => ({ ...event, song: "b'a'" })],
])('%s names %s', async (kind, words, change) => {
  expect((await profileOf(changed(change))).findings('f')).toMatchObject([
    { kind, message: expect.stringContaining(words) },
  ])
})

test.each([
  ['signed-out plays', (event) => ({ ...event, userId: '', auth: 'Logged Out' })],
  ['a key that all plays have', (event, n) => ({ ...event, song: n < 20 ? null : 'a', device: 'tv' })],
])('%s raise no finding', async (_, change) => {
  expect((await profileOf(changed(change))).findings('f')).toEqual([])
})

test('the song of an event that is no play is named with the field that keeps it', async () => {
  const { suggestedFields } = await profileOf([play(0), { ...play(1), page: 'Thumbs Up' }])
  expect(suggestedFields.map(({ key }) => key)).toEqual(['song', 'artist'])
})

test.each([
  [
    'keys known by their values',
    ({ song, userId, ...rest }) => ({ ...rest, x: song, y: userId }),
    { keys: { song: ['song', 'x'], userId: ['userId', 'y'] } },
  ],
  [
    'an envelope',
    ({ ts, page, song, ...rest }) => ({
      timestamp: ts,
      sentAt: ts + 9,
      event: 'Song Played',
      properties: { ...rest, track: song },
    }),
    {
      unwrap: ['properties'],
      keys: { page: ['page', 'event'], song: ['song', 'track'], ts: ['ts', 'timestamp'] },
      playPages: ['NextSong', 'Song Played'],
    },
  ],
  [
    'nested wrappers',
    (event) => ({ batch: [{ data: JSON.stringify(event) }] }),
    { unwrap: ['batch', 'data'] },
  ],
])('the rules for %s are proposed in one step, with the present ones', async (_, change, expected) => {
  const present = { exclude: [{ level: 'x' }] }
  const sample = beside(changed(change))
  const proposal = await proposeRules(...sample, { events: present })
  expect(proposal).toEqual({ events: { ...expected, ...present } })
  expect(await tryRules(...sample, proposal)).toEqual({
    accepted: 120,
    rejected: 0,
    plays: 120,
    emptyColumns: [],
  })
  expect(await proposeRules(...sample, proposal)).toBeNull()
})

test.each([
  ['an unrelated key', ({ song, ...rest }, n) => ({ ...rest, campaign: `c${n}` })],
  ['numbers that are like user ids', ({ userId, ...rest }, n) => ({ ...rest, volume: (n + 1) % 5 })],
  ['two keys that fit alike', ({ song, ...rest }) => ({ ...rest, x: song, y: song })],
  ['songs that are liked', (event) => ({ ...event, page: 'Thumbs Up' })],
  ['times with no zone', (event) => ({ ...event, ts: '2018-11-01 10:00:00' })],
])('nothing is proposed for %s', async (_, change) => {
  expect(await proposeRules(...beside(changed(change)), {})).toBeNull()
})

test('a trial names empty columns', async () => {
  const trial = await tryRules(...beside(changed(({ song, ...rest }) => rest)), {})
  expect(trial).toEqual({ accepted: 120, rejected: 0, plays: 120, emptyColumns: ['song_title'] })
})

test('a file that storage will not give up does not stop a proposal', async () => {
  const [raw, files, schemas] = beside(changed(({ song: track, ...rest }) => ({ ...rest, track })))
  const open = (key) => (key === 'cold' ? Promise.reject(new Error('in Glacier')) : raw.open(key))
  expect(await proposeRules({ open }, [{ key: 'cold', kind: 'logs' }, ...files], schemas, {})).toEqual({
    events: { keys: { song: ['song', 'track'] } },
  })
})
