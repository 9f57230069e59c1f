import { expect, test } from 'vitest'
import { VIEWS } from '../../shared/warehouse/views.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { built } from '../support/scenario.ts'
import { exampleQueries, FIELDS_LIKE_ALIASES, RANKED_FILES, VIEW_FILES } from '../support/views.ts'

const ANSWERS = {
  TOP_SONGS: [
    ['Low Tide', 'The Gulls', 2, 2, 2],
    ['Spray', 'The Gulls', 1, 1, 0],
  ],
  MISSING_SONGS: [['Spray', 'The Gulls', 1, 1]],
  TOP_ARTISTS: [['The Gulls', 3, 2, 2]],
  PLAYS_BY_DAY: [
    ['2018-11-01', 2, 2, 2, 1, 1],
    ['2018-11-02', 2, 1, 0, 0, 1],
  ],
  PLAYS_BY_HOUR: [
    [4, 1, 2],
    [5, 0, 2],
  ],
  PLAYS_BY_LEVEL: [
    ['free', 1, 1],
    ['paid', 2, 2],
    [null, 1, 0],
  ],
  LEVEL_CHANGES: [
    ['1', '2018-11-02 00:00:00', 'free', 'paid', 'upgrade'],
    ['1', '2018-11-03 00:00:00', 'paid', 'free', 'downgrade'],
  ],
  SESSIONS: [
    ['1', 1, '2018-11-01 01:00:00', '2018-11-03 00:00:00', 2, 3],
    ['2', 1, '2018-11-01 01:00:00', '2018-11-01 01:00:00', 1, 1],
  ],
}

test.each([
  ['', {}],
  [', with own fields named like its columns', { eventFields: FIELDS_LIKE_ALIASES }],
])('each view gives the answer worked out for it%s', async (_, request) => {
  await withDuckDb((await built(VIEW_FILES, { request })).warehousePath, async (query) => {
    for (const view of Object.keys(VIEWS)) {
      expect((await query(`FROM ${view} ORDER BY ALL`)).map(Object.values), view).toEqual(ANSWERS[view])
    }
  })
})

test('songs and artists come most played first', async () => {
  const { warehousePath } = await built(RANKED_FILES, { request: { eventFields: FIELDS_LIKE_ALIASES } })
  await withDuckDb(warehousePath, async (query) => {
    for (const view of ['TOP_SONGS', 'TOP_ARTISTS', 'MISSING_SONGS'])
      expect((await query(`FROM ${view}`)).map((row) => row.ARTIST_NAME).join(''), view).toBe('CADB')
  })
})

test("the manual's example queries run, and find rows", async () => {
  const queries = exampleQueries()
  expect(queries.length).toBeGreaterThan(3)
  await withDuckDb((await built(VIEW_FILES)).warehousePath, async (query) => {
    for (const sql of queries) expect((await query(sql)).length, sql).toBeGreaterThan(0)
  })
})
