import { expect, test } from 'vitest'
import { VIEWS } from '../../shared/warehouse/views.ts'
import { mapValues, sorted } from '../support/model.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { useEmulators } from '../support/snowflake/rig.ts'
import { exampleQueries, FIELDS_LIKE_ALIASES, VIEW_FILES } from '../support/views.ts'

const rig = useEmulators()

/** As text, since the drivers differ in how they give numbers and times. */
function printed(cell) {
  if (cell === null) return null
  const text = cell instanceof Date ? new Date(+cell).toISOString().replace('T', ' ') : String(cell)
  return text.replace(/\.0+Z?$/, '').replace(/ 00:00:00$/, '')
}

const comparable = (rows) => sorted(rows.map((row) => mapValues(row, printed)))

test("each view, and each of the manual's example queries, gives the rows that it gives in DuckDB", async () => {
  const scenario = await rig.newScenario(VIEW_FILES)
  await scenario.load({ eventFields: FIELDS_LIKE_ALIASES })
  await scenario.run()
  await scenario.sql('USE SCHEMA $.ANALYTICS')
  const queries = [...Object.keys(VIEWS).map((view) => `SELECT * FROM ${view}`), ...exampleQueries()]

  await withDuckDb(scenario.warehousePath, async (inDuckDb) => {
    for (const sql of queries) {
      const expected = comparable(await inDuckDb(sql))
      expect(expected, sql).not.toEqual([])
      expect.soft(comparable(await scenario.sql(sql)), sql).toEqual(expected)
    }
  })
})
