import { asRead, expectedTables } from '../support/model.ts'
import { DAY, HOUR, jsonLines, NOV_1, pageView, play, song } from '../support/records.ts'
import type { World } from './world.ts'

const at = (day: number, hour: number, fields = {}) =>
  play({ ts: NOV_1 + day * DAY + hour * HOUR, ...fields })

/** Small files for one day. The first spans it, and the others bring late events, a repeat and a taken instant. */
const STREAM = [
  [2, 7, 10, 13, 16, 19].map((hour) => at(0, hour, { userId: '4' })),
  [at(0, 22, { userId: '4' })],
  [at(0, 8, { userId: '4', level: 'paid' })],
  [at(0, 7, { userId: '4' })],
  [at(0, 10, { userId: '2' })],
  [at(0, 23), pageView({ ts: NOV_1 + 9 * HOUR, userId: '3' })],
  [at(0, 3, { userId: '4', song: 'Ebb' })],
]

/**
 * What each raw file can hold. Between versions, rows move to other days, a day is cut finer, songs change
 * partition, duplicates change winner, and some versions differ in nothing that a count would show.
 */
const VERSIONS = {
  'log_data/a.json': [
    [at(0, 1), at(0, 20, { level: 'paid' })],
    [at(0, 1), at(30, 2, { song: null, track: 'High Tide' })],
    [at(0, 1, { location: 'Oslo' }), at(0, 21, { level: 'paid' })],
  ],
  'log_data/b.json': [
    [at(0, 1, { location: 'Leeds' }), at(0, 14, { userId: '2', song: null, track: 'Ebb' })],
    [at(30, 3, { userId: '2' }), pageView({ ts: NOV_1 + 30 * DAY, userId: '3' })],
    [],
  ],
  'song_data/a.json': [
    [song(), song({ song_id: 'S2', title: 'High Tide', year: 1999 })],
    [song({ year: 1999 }), song({ song_id: 'S2', title: 'High Tide' })],
    [song({ artist_id: 'A2', duration: 190 })],
  ],
  'song_data/b.json': [[song({ song_id: 'S3', title: 'Ebb' })], [song({ artist_id: 'A3' })]],
  ...Object.fromEntries(STREAM.map((records, minute) => [`log_data/minute-${minute}.json`, [records]])),
}

/** They mend the events that have a `track`, and leave a user's only event out. */
export const RULES = { events: { keys: { song: ['song', 'track'] }, exclude: [{ user_id: '3' }] } }

/** Announced as too big to be fetched in one request, so it is streamed. */
const STREAMED = { key: 'log_data/a.json', size: 2 ** 20 }

/** Makes its records come in two batches, so that time can run out between them. */
const GAP = '\n'.padEnd(4000)

export const STREAM_KEYS = Object.keys(VERSIONS).slice(-STREAM.length)
export const RAW_KEYS = Object.keys(VERSIONS).slice(0, -STREAM.length)

const answers = new Map<string, object>()

/** The model's tables for a version of each of some files, of which some are read with the rules. */
export async function modelAnswer(
  versions: Map<string, number>,
  erased: string | null,
  rules: { files: string[]; excludes: boolean },
) {
  const state = JSON.stringify([Object.keys(VERSIONS).map((key) => versions.get(key)), erased, rules])
  if (!answers.has(state)) {
    const files = [...versions].map(([key, version]) => [
      key,
      VERSIONS[key][version]
        .filter(({ userId }) => userId !== erased)
        .map((record) => (rules.files.includes(key) ? asRead(record, RULES.events) : record)),
    ])
    answers.set(state, await expectedTables(new Map(files), [], rules.excludes ? RULES.events.exclude : []))
  }
  return answers.get(state)
}

/** The raw bucket as its owner sees it. */
export class RawFiles {
  /** The versions that each file has had, as indexes into its list, the latest last. */
  readonly history = new Map<string, number[]>()
  readonly archived = new Set<string>()
  readonly #versionByTag = new Map<string, number>()
  readonly #world: World

  constructor(world: World) {
    this.#world = world
  }

  /** Often puts the previous content back, since an ETag then returns too. */
  async upload(key: string) {
    const { random, raw, scheduler, cloud } = this.#world
    const earlier = this.history.get(key) ?? []
    const version =
      earlier.length > 1 && random.chance(0.4) ? earlier.at(-2) : random.below(VERSIONS[key].length)
    const bytes = Buffer.from(
      jsonLines(VERSIONS[key][version]).replace('\n', key === STREAMED.key ? GAP : '\n'),
    )
    this.history.set(key, [...earlier, version])
    this.archived.delete(key)
    scheduler.note(`${key} is uploaded in version ${version}`)
    this.#versionByTag.set(await raw.put(key, bytes), version)
    cloud.queue.announce(key, key === STREAMED.key ? STREAMED.size : bytes.length)
  }

  async archive(key: string) {
    this.#world.scheduler.note(`${key} is archived`)
    this.archived.add(key)
    await this.#world.raw.delete([key])
  }

  versionOf(tag: string) {
    return this.#versionByTag.get(tag)
  }
}
