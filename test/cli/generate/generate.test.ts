import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { LARGEST_LOG_BYTES } from '../../../cli/generate/log-files.ts'
import type { GenerateOptions } from '../../../cli/generate/options.ts'
import { DAY } from '../../support/records.ts'
import { generated, groups, neighbours } from './raw-data.ts'

afterEach(() => void vi.unstubAllEnvs())

async function fingerprint(options?: Partial<GenerateOptions>) {
  const { songFiles, logFiles } = await generated(options)
  const hash = createHash('sha256')
  for (const { key, text } of [...songFiles, ...logFiles]) hash.update(key).update(text)
  return hash.digest('hex').slice(0, 16)
}

it('writes exactly what was asked for: in order, within the days and nothing twice', async () => {
  const anyOptions = fc.record({
    events: fc.oneof(fc.nat(10), fc.nat(2000)),
    songs: fc.nat(60),
    users: fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 5000 })),
    days: fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 40 })),
    seed: fc.maxSafeInteger(),
    songsPerFile: fc.integer({ min: 1, max: 70 }),
    start: fc.constantFrom('2000-01-01', '2018-12-31', '2024-02-28'),
  })
  const property = fc.asyncProperty(anyOptions, async (options) => {
    const { summary, songFiles, logFiles, songs, events, plays } = await generated(options)
    const from = Date.parse(options.start)

    expect(summary).toEqual({
      songFiles: songFiles.length,
      logFiles: logFiles.length,
      songs: songs.length,
      events: events.length,
      plays: plays.length,
    })
    expect([songs.length, events.length]).toEqual([options.songs, options.events])
    expect(songFiles).toHaveLength(Math.ceil(options.songs / options.songsPerFile))
    if (options.events >= options.days) expect(logFiles).toHaveLength(options.days)
    expect(groups(songs, (song) => song.song_id)).toHaveLength(options.songs)
    expect(groups(events, (event) => `${event.sessionId} ${event.itemInSession}`)).toHaveLength(
      options.events,
    )
    expect(neighbours(events).filter(([event, next]) => event.ts > next.ts)).toEqual([])
    expect(events.filter(({ ts }) => ts < from || ts >= from + options.days * DAY)).toEqual([])
    expect(events.filter(({ userId }) => Number(userId) > options.users)).toEqual([])
  })
  await fc.assert(property, { seed: 1 })
})

it('writes nothing when asked for nothing', async () => {
  const { summary } = await generated({ events: 0, songs: 0, users: 0 })
  expect(summary).toEqual({ songFiles: 0, logFiles: 0, songs: 0, events: 0, plays: 0 })
})

it('still has people play songs when the catalog is empty', async () => {
  const { plays } = await generated({ songs: 0 })
  expect(groups(plays, ({ song }) => song).length).toBeGreaterThan(100)
})

it('keeps the level of a lone user consistent across overlapping sessions', async () => {
  const { events } = await generated({ events: 20_000, users: 1, days: 1 })
  const changes = neighbours(events).filter(([event, next]) => event.level !== next.level)
  const submissions = events.filter(({ page }) => page.startsWith('Submit'))
  expect(submissions.length).toBeGreaterThan(1)
  expect(changes.map(([event]) => event)).toEqual(submissions)
})

it('splits a very busy day into bounded files that list in time order', async () => {
  const { logFiles, events } = await generated({ events: 150_000, users: 5000, days: 1 })
  expect(logFiles.map(({ key }) => key)).toEqual([
    'log_data/2018/11/2018-11-01-events.json',
    'log_data/2018/11/2018-11-01-events_0002.json',
  ])
  expect(Math.max(...logFiles.map(({ text }) => text.length))).toBeLessThanOrEqual(LARGEST_LOG_BYTES)
  expect(events.length).toBe(150_000)
  expect(neighbours(events).every(([event, next]) => event.ts <= next.ts)).toBe(true)
})

describe('repeatability', () => {
  // Written out so that every machine and Node version is held to the same bytes.
  it.for(['UTC', 'Pacific/Kiritimati', 'America/St_Johns'])('gives the known bytes in %s', async (zone) => {
    vi.stubEnv('TZ', zone)
    expect(await fingerprint()).toBe('25a1cabc56539f9f')
  })

  it('gives other bytes for each other seed', async () => {
    const seeds = [0, 1, 2, -1, 2 ** 32]
    expect(new Set(await Promise.all(seeds.map((seed) => fingerprint({ seed })))).size).toBe(seeds.length)
  })

  it('keeps the song files when the traffic changes or the catalog grows', async () => {
    const { songFiles } = await generated()
    expect((await generated({ events: 7, days: 9, users: 2, start: '2020-05-05' })).songFiles).toEqual(
      songFiles,
    )
    expect((await generated({ songs: 80 })).songFiles).toEqual(expect.arrayContaining(songFiles))
  })

  it('holds the same songs however many share a file', async () => {
    expect(new Set((await generated({ songsPerFile: 7 })).songs)).toEqual(new Set((await generated()).songs))
  })
})

it.for<[Partial<GenerateOptions>, string]>([
  [{ events: -1 }, 'events must be at least 0'],
  [{ songs: 1.5 }, 'songs must be a whole number'],
  [{ songs: 2e9 }, 'songs must be at most'],
  [{ users: 0 }, 'users must be at least 1'],
  [{ days: 0 }, 'days must be at least 1'],
  [{ songsPerFile: 0 }, 'songs per file must be at least 1'],
  [{ seed: Number.NaN }, 'seed must be a whole number'],
  [{ start: '2018-02-30' }, 'a day like 2018-11-01'],
  [{ start: 'yesterday' }, 'a day like 2018-11-01'],
  [{ start: '1999-12-31' }, '2000 to 2099'],
  [{ start: '2099-12-31', days: 2 }, '2000 to 2099'],
])('refuses %j', async ([options, message]) => {
  await expect(generated(options)).rejects.toMatchObject({
    name: 'UsageError',
    message: expect.stringContaining(message),
  })
})
