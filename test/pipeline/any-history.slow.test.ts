import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { parseRules } from '../../shared/raw/rules.ts'
import { asRead, requestFor } from '../support/model.ts'
import { DAY, HOUR, play, song } from '../support/records.ts'
import { Scenario, TINY_LIMITS } from '../support/scenario.ts'

const SEED = Number(process.env.SPARKIFY_TEST_SEED ?? 20181101)
const HISTORIES = Number(process.env.SPARKIFY_TEST_HISTORIES ?? 40)

// Few values of each kind, so that identities, instants, titles and artists collide all the time.
const oneOf = fc.constantFrom
const NEW_YEAR = Date.UTC(2019, 0, 1)
const instant = fc
  .tuple(oneOf(-400, -61, -32, -31, -1, 0, 1, 35), oneOf(0, 1, 7 * HOUR, DAY - 1))
  .map(([day, time]) => NEW_YEAR + day * DAY + time)
const title = oneOf('Low Tide', 'LOW TIDE', 'Étude')
const artistName = oneOf('The Gulls', 'the gulls', 'Zoë', null)
const duration = oneOf(200, 200.005, 190, 210, null)

const events = fc.array(
  fc
    .record({
      ts: instant,
      page: oneOf('NextSong', 'NextSong', 'NextSong', 'Home', 'Play'),
      userId: oneOf('1', '2', 'Zoë', ''),
      sessionId: oneOf(1, 2, null),
      itemInSession: oneOf(0, 1, null),
      level: oneOf('free', 'paid', null),
      firstName: oneOf('Ada', 'Bo', null),
      gender: oneOf('F', null),
      song: fc.oneof({ arbitrary: title, weight: 3 }, oneOf(null)),
      track: oneOf('Low Tide', null),
      properties: oneOf({ level: 'paid' }, { userId: '2' }, null, null),
      artist: artistName,
      length: duration,
      status: oneOf(200, 404, null),
      registration: oneOf(NEW_YEAR - 900 * DAY, NEW_YEAR - 800 * DAY, null),
      device: oneOf('tv', 'car', null),
      context: oneOf({ app: { build: 7 } }, { app: {} }, null),
      isShuffled: oneOf(true, false, null),
    })
    // Of the events that are no plays, the model tells twins apart by their pages alone.
    .map((event) =>
      play(
        event.itemInSession === null && event.page !== 'NextSong'
          ? { ...event, song: null, track: null }
          : event,
      ),
    ),
  { maxLength: 12 },
)
const songs = fc.array(
  fc
    .record({
      song_id: oneOf('S1', 'S2', 'S3', 'S4', 'S5'),
      title,
      artist_id: oneOf('A1', 'A2', 'A/3'),
      artist_name: artistName,
      artist_location: oneOf('Leeds', 'Oslo', null),
      artist_latitude: oneOf(53.8, null),
      duration,
      year: oneOf(1999, 2004, null),
      bpm: oneOf(90.5, 120, null),
      addedAt: oneOf(NEW_YEAR, null),
    })
    .map(song),
  { maxLength: 5 },
)

// The last two sort one way by bytes and the other way in JavaScript.
const name = oneOf('a.json', 'b.json', 'b/c.json', '\uff5e.json', '\u{1f3b5}.json')
const upload = fc.oneof(
  fc.record({ do: oneOf('upload'), key: name.map((n) => `log_data/${n}`), records: events }),
  fc.record({ do: oneOf('upload'), key: name.map((n) => `song_data/${n}`), records: songs }),
)
const change = fc.oneof(
  { arbitrary: upload, weight: 4 },
  fc.record({ do: oneOf('copy'), file: fc.nat(), name }),
  fc.record({ do: oneOf('shorten'), file: fc.nat(), keep: fc.nat(3) }),
  fc.record({ do: oneOf('notify'), file: fc.nat() }),
)
const FIELDS = [
  { folder: 'log_data', column: 'order', key: 'device', type: 'text' },
  { folder: 'log_data', column: 'source', key: 'context.app.build', type: 'integer' },
  { folder: 'log_data', column: 'is_shuffled', key: 'isShuffled', type: 'boolean' },
  { folder: 'song_data', column: 'bpm', key: 'bpm', type: 'number' },
  { folder: 'song_data', column: 'added_at', key: 'addedAt', type: 'timestamp' },
]
const RULES = [
  {},
  { keys: { song: ['song', 'track'] }, playPages: ['NextSong', 'Play'] },
  { unwrap: ['properties'], exclude: [{ user_id: 'zo*' }] },
  { exclude: [{ level: 'PAID', page: '*o*' }, { status: '404' }, { song_title: '*tide', user_id: '1' }] },
]
const round = fc.record({
  // Each is added, or dropped if the lake has it.
  toggled: fc.subarray(FIELDS, { maxLength: 2 }),
  rules: oneOf(undefined, undefined, ...RULES),
  archive: fc.array(fc.nat(), { maxLength: 1 }),
  changes: fc.array(change, { minLength: 1, maxLength: 4 }),
  zone: oneOf('UTC', 'America/Los_Angeles', 'Pacific/Kiritimati', 'Asia/Kathmandu'),
  request: oneOf(
    ...[{}, {}, {}, { prune: true }, { prune: true }, { rebuild: true }, { reload: true }],
    ...[
      { songsLayout: 'year' },
      { songsLayout: 'artist' },
      { days: { from: '2018-12-01', to: '2019-01-01' } },
    ],
  ),
})

afterEach(() => vi.unstubAllEnvs())

test('any history of uploads, runs, rules and own fields gives the tables of a fresh build, and events keep their ids', async () => {
  const history = fc.array(round, { minLength: 3, maxLength: 6 })
  await fc.assert(
    fc.asyncProperty(
      history,
      oneOf({ layerRows: 1, bucketRows: 1 }, TINY_LIMITS, { shardRows: 2 }),
      async (rounds, limits) => {
        const scenario = new Scenario({ limits })
        // A prune refuses to run without any raw file.
        await scenario.upload('log_data/empty.json', [])
        scenario.sent = new Map()
        const ids = new Map()
        for (const { archive, changes, toggled, rules, zone, request } of rounds) {
          vi.stubEnv('TZ', zone)
          for (const file of archive) await apply(scenario, { do: 'archive', file })
          for (const each of changes) await apply(scenario, each)
          const events = await applyRules(scenario, rules)
          await scenario.run({ ...request, ...events, ...(await toggleFields(scenario, toggled)) })
          expectStableIds(ids, await scenario.verifyAgainstFreshBuild())
        }
      },
    ),
    { seed: SEED, numRuns: HISTORIES },
  )
}, 3_600_000)

// Many small files into one day. Most events are new, some share an instant or a user's history, and some are copies.
const streamed = fc
  .record({
    ts: fc.nat(40).map((step) => NEW_YEAR + step * 30 * 60_000),
    page: oneOf('NextSong', 'NextSong', 'Home'),
    userId: oneOf('1', '2', '3', '4', 'Zoë', ''),
    sessionId: oneOf(1, 2, 3),
    itemInSession: oneOf(0, 1, 2, null),
    level: oneOf('free', 'free', 'free', 'free', 'paid', null),
    firstName: oneOf('Ada', 'Ada', 'Ada', 'Ada', 'Bo', null),
    song: title,
    location: oneOf(null),
  })
  .map((event) => play(event.page === 'Home' ? { ...event, song: null } : event))

const streamedFile = fc.record({
  records: fc.array(streamed, { minLength: 1, maxLength: 3 }),
  // Of a recent event or of any, and some with a value that the first copy lacks.
  repeats: fc.array(fc.tuple(fc.oneof(fc.nat(6), fc.nat()), oneOf({}, {}, { location: 'Oslo' })), {
    maxLength: 1,
  }),
  // Now and then it replaces an earlier file, and its name may sort before or after the others.
  name: fc.nat(400),
  isLoaded: fc.boolean(),
})

test('any stream of small files gives the tables of a fresh build, through appends, merges and corrections', async () => {
  const stream = fc.record({
    first: fc.array(streamed, { minLength: 25, maxLength: 40 }),
    files: fc.array(streamedFile, { minLength: 12, maxLength: 20 }),
    sliceRows: oneOf(30, 1000),
    exclude: oneOf([], [{ user_id: '2' }, { level: 'paid', page: 'home' }]),
  })
  const loads = { appends: 0, merges: 0 }
  await fc.assert(
    fc.asyncProperty(stream, async ({ first, files, sliceRows, exclude }) => {
      const scenario = new Scenario({ limits: { layerRows: 1, sliceRows, bucketRows: 3 } })
      await scenario.upload('song_data/s.json', [song()])
      await scenario.upload('log_data/2.json', first)
      await scenario.run(await applyRules(Object.assign(scenario, { sent: new Map() }), { exclude }))
      for (const { records, repeats, name, isLoaded } of files) {
        const sent = [...scenario.files].flatMap(([key, own]) => (key.startsWith('log') ? own : []))
        await scenario.upload(`log_data/${name}.json`, [
          ...records,
          ...repeats.map(([i, more]) => ({ ...sent.at(-1 - (i % sent.length)), ...more })),
        ])
        await scenario.run({}, isLoaded ? {} : { openWarehouse: async () => null })
        const layers = scenario.lake.changed('tables/songplays/').filter((key) => key.includes('.layer-'))
        if (scenario.lake.changed('data/').some((key) => key.includes('.layer-')))
          loads[layers.length > 2 ? 'merges' : 'appends']++
        if (isLoaded) await scenario.verify()
      }
      await scenario.run()
      await scenario.verifyAgainstFreshBuild()
    }),
    { seed: SEED, numRuns: Math.ceil(HISTORIES / 3) },
  )
  expect(Math.min(loads.appends, loads.merges)).toBeGreaterThan(5)
}, 3_600_000)

/** Answers with the request that sets them. A file that is gone stays as it was read. */
async function applyRules(scenario, events) {
  scenario.rules = events ?? scenario.rules
  scenario.exclude = scenario.rules?.exclude ?? []
  for (const [file, records] of scenario.sent) {
    if (file.startsWith('log_data/') && (await scenario.raw.stat(file)))
      scenario.files.set(
        file,
        records.map((record) => asRead(record, scenario.rules)),
      )
  }
  return events && { rules: parseRules({ events }) }
}

/** Answers with the request that does it. A file that is gone by then keeps null in a new column. */
async function toggleFields(scenario, toggled) {
  const dropped = toggled.filter((field) => scenario.fields.includes(field))
  const added = toggled.filter((field) => !dropped.includes(field))
  scenario.fields = [...scenario.fields.filter((field) => !dropped.includes(field)), ...added]
  for (const [file, records] of scenario.files) {
    if (await scenario.raw.stat(file)) continue
    const blanks = Object.fromEntries(added.map(({ key }) => [key.split('.')[0], null]))
    scenario.files.set(
      file,
      records.map((record) => ({ ...record, ...blanks })),
    )
  }
  return { ...requestFor(added), dropFields: dropped.map(({ column }) => column) }
}

async function apply(scenario, change) {
  const upload = (key, records) => scenario.sent.set(key, records) && scenario.upload(key, records)
  if (change.do === 'upload') return upload(change.key, change.records)
  const files = [...scenario.sent]
  if (files.length === 0) return
  const [key, records] = files[change.file % files.length]
  if (change.do === 'copy') await upload(`${key.split('/')[0]}/${change.name}`, records)
  if (change.do === 'shorten') await upload(key, records.slice(0, change.keep))
  if (change.do === 'notify') await scenario.normalize(key)
  if (change.do === 'archive') await scenario.archive(key)
}

function expectStableIds(known, { songplays, activity }) {
  for (const row of [...songplays, ...activity]) {
    const { songplay_id, activity_id, start_time, user_id, session_id, item_in_session } = row
    // A twin's id depends on the other twins.
    if (item_in_session === null) continue
    const identity = JSON.stringify([Boolean(songplay_id), start_time, user_id, session_id, item_in_session])
    expect(songplay_id ?? activity_id).toBe(known.get(identity) ?? songplay_id ?? activity_id)
    known.set(identity, songplay_id ?? activity_id)
  }
}
