import { expect, test, vi } from 'vitest'
import { currentCommit } from '../../shared/lake/head.ts'
import { sliceRowsOf } from '../../shared/tables/build.ts'
import { DAY, NOV_1, play, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

vi.mock('../../shared/tables/build.ts', { spy: true })

test('a slice holds the texts of its own events only, though every raw file spans the whole day', async () => {
  const logOfServer = (server) =>
    Array.from({ length: 64 }, (_, i) =>
      play({ ts: NOV_1 + (i * DAY) / 64 + server, song: `Song ${server} ${i >> 1}` }),
    )
  const files = { 'log_data/a.json': logOfServer(0), 'log_data/b.json': logOfServer(1) }
  const scenario = await built(files, { warehouse: false, limits: { batchFiles: 1, sliceRows: 32 } })

  const titles = vi.mocked(sliceRowsOf).mock.calls.map(([, { plays }]) => plays.events.song_title)
  expect(titles.map(({ codes, values }) => [codes.length, values.length - 1])).toEqual(
    Array(4).fill([32, 16]),
  )
  await scenario.verify()
})

test('wide records make short slices, however few they are', async () => {
  const wide = Array.from({ length: 64 }, (_, i) =>
    play({ ts: NOV_1 + (i * DAY) / 64, location: `${i} `.padEnd(10_000, 'x') }),
  )
  vi.mocked(sliceRowsOf).mockClear()
  const scenario = await built(
    { 'log_data/a.json': wide },
    { warehouse: false, limits: { wideBytes: 200_000 } },
  )
  expect(vi.mocked(sliceRowsOf).mock.calls.map(([, { plays }]) => plays.rows.length)).toEqual([
    16, 16, 16, 16,
  ])
  await scenario.verify()
})

test('wide names and titles make more shards, however few they are', async () => {
  const wide = Array.from({ length: 30 }, (_, i) => `${i} `.padEnd(5000, 'x'))
  const files = {
    'log_data/a.json': wide.map((firstName, i) =>
      play({ ts: NOV_1 + i * DAY, userId: `${i}`, firstName: firstName.repeat(4) }),
    ),
    'song_data/a.json': wide.map((title, i) => song({ song_id: `S${i}`, artist_id: `A${i}`, title })),
  }
  const scenario = await built(files, { warehouse: false, limits: { wideBytes: 100_000 } })
  const { users, catalog } = await currentCommit(scenario.lake)
  expect([users.shards, catalog.length]).toEqual([8, 2])
  await scenario.verify()
})
