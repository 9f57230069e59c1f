import { expect, test } from 'vitest'
import { readHead } from '../../shared/lake/head.ts'
import { fill } from '../../shared/steps/load.ts'
import { DuckDbWarehouse } from '../../shared/warehouse/duckdb.ts'
import { openFixture } from '../compatibility/fixture.ts'
import {
  changeTo,
  FIELD_FILES,
  FIELDS,
  ODD_KEY,
  ORDER_AS_INTEGER,
  ORDER_AS_TEXT,
} from '../support/field-changes.ts'
import { readWarehouse, withDuckDb } from '../support/read-tables.ts'
import { dayOfPlays } from '../support/records.ts'
import { built } from '../support/scenario.ts'

test('own fields are added at the end, filled for history, and dropped', async () => {
  const scenario = await built(FIELD_FILES)
  expect((await scenario.run(changeTo(scenario, FIELDS))).warehouse.mode).toBe('full')
  await scenario.verify()
  const [activity] = (await readWarehouse(scenario.warehousePath)).ACTIVITY_FACT
  expect(Object.entries(activity).slice(-4)).toEqual([
    ['ORDER', '7'],
    ['SELECT', true],
    ['SEEN', '2018-11-01 00:00:00'],
    ['SCORE', 0.5],
  ])

  await scenario.upload('log_data/3.json', dayOfPlays(3))
  expect((await scenario.run()).warehouse.mode).toBe('incremental')
  await scenario.run(changeTo(scenario, FIELDS.slice(2, 4)))
  await scenario.verify()
})

test('a field comes back with another type, though the warehouse missed the commit that dropped it', async () => {
  const scenario = await built(FIELD_FILES)
  await scenario.run(changeTo(scenario, [ORDER_AS_TEXT]))
  await scenario.run(changeTo(scenario, []), { openWarehouse: async () => null })
  await scenario.run(changeTo(scenario, [ORDER_AS_INTEGER]))
  await scenario.verify()
  expect((await readWarehouse(scenario.warehousePath)).ACTIVITY_FACT).toMatchObject([{ ORDER: 7 }])
})

test("every table, view and table's column has a comment, and an own field's names its key", async () => {
  const scenario = await built(FIELD_FILES)
  await scenario.run(changeTo(scenario, FIELDS))
  const comments = await withDuckDb(scenario.warehousePath, (query) =>
    query(`SELECT table_name AS name, comment FROM duckdb_tables()
      UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal
      UNION ALL SELECT column_name, comment FROM duckdb_columns() WHERE table_oid IN (SELECT table_oid FROM duckdb_tables())`),
  )
  expect(comments.filter(({ comment }) => !comment)).toEqual([])
  expect(comments).toContainEqual({ name: 'SELECT', comment: `Own field, from the raw key ${ODD_KEY}` })
})

test('a warehouse of format 1 holds its commit, though it lacks the newer tables', async () => {
  const { scenario } = await openFixture('format-1')
  const warehouse = await DuckDbWarehouse.open(scenario.warehousePath, scenario.lake, 'READ_ONLY')
  const answers = [await warehouse.heldCommit(), await warehouse.fits()]
  await warehouse.close()
  expect(answers).toEqual([(await readHead(scenario.lake)).commit, false])
})

test('a commit of format 1 loads as it did then, with null for what its files lack', async () => {
  const { scenario } = await openFixture('format-1')
  const then = await readWarehouse(scenario.warehousePath)
  const path = `${scenario.warehousePath}.new`
  const warehouse = await DuckDbWarehouse.open(path, scenario.lake)
  await fill(scenario.lake, warehouse, (await readHead(scenario.lake)).commit).finally(() =>
    warehouse.close(),
  )

  const withNull = (rows, column) => expect.arrayContaining(rows.map((row) => ({ ...row, [column]: null })))
  const now = await readWarehouse(path)
  expect(now.SONGPLAYS_FACT).toHaveLength(then.SONGPLAYS_FACT.length)
  expect(now).toEqual({
    ...then,
    SONGPLAYS_FACT: withNull(then.SONGPLAYS_FACT, 'ITEM_IN_SESSION'),
    USERS_DIM: withNull(then.USERS_DIM, 'REGISTERED_AT'),
    ACTIVITY_FACT: [],
  })
})
