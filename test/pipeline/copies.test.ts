import { expect, test } from 'vitest'
import { HOUR, NOV_1, pageView, play } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const LAKE_ONLY = { warehouse: false }

test('a value that the winner lacks comes from the next copy that has one, and goes with that copy', async () => {
  const scenario = await built({
    'log_data/a.json': [pageView({ page: 'Submit Upgrade', status: 200, location: 'Leeds' })],
    'log_data/b.json': [pageView({ page: null, status: 307, location: null })],
    'log_data/c.json': [pageView({ page: null, location: null })],
  })
  expect((await scenario.verify()).activity).toMatchObject([
    { page: 'Submit Upgrade', status: 307, location: 'Leeds' },
  ])
  expect(scenario.summary).toMatchObject({ records: { accepted: 1, duplicate: 2 }, findings: [] })

  // The first run has merged small staged files, which must have kept each copy as it came.
  await scenario.upload('log_data/d.json', [play({ ts: NOV_1 + 2 * HOUR })])
  await scenario.archive('log_data/a.json')
  await scenario.run({ prune: true })
  expect((await scenario.verify()).activity).toMatchObject([{ page: null, status: 307, location: null }])
})

test('with no itemInSession, other pages or songs at one instant are other events', async () => {
  const view = (page, song = null) => pageView({ itemInSession: null, page, song })
  const scenario = await built(
    {
      'log_data/a.json': [
        view('Thumbs Up', 'A'),
        view('Thumbs Up', 'B'),
        view('Thumbs Up', 'A'),
        view('Add to Playlist'),
      ],
      'log_data/b.json': [
        { ...view(null), status: 200 },
        ...['A', 'B', null].map((song) => play({ itemInSession: null, song })),
      ],
    },
    LAKE_ONLY,
  )
  const { activity, songplays } = await scenario.tables()
  expect(activity.map(({ page, status }) => `${page} ${status}`).sort()).toEqual([
    'Add to Playlist 200',
    'Thumbs Up null',
    'Thumbs Up null',
  ])
  expect(songplays.map((row) => row.song_title).sort()).toEqual(['A', 'B'])
  expect(scenario.summary.records).toMatchObject({ read: 8, accepted: 5, duplicate: 3 })
})

test('of twins, the last has the id that it would have alone, as in earlier releases', async () => {
  const twins = ['A', 'B', 'C'].map((song) => play({ itemInSession: null, song }))
  const playsOf = async (records) =>
    (await (await built({ 'log_data/a.json': records }, LAKE_ONLY)).tables()).songplays
  const [alone] = await playsOf(twins.slice(-1))
  const all = await playsOf(twins)
  expect(all).toContainEqual(alone)
  expect(new Set(all.map((row) => row.songplay_id)).size).toBe(3)
})
