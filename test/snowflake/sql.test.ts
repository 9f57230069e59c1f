import { expect, test } from 'vitest'
import { copyGroupsOf } from '../../shared/warehouse/snowflake/landing.ts'
import { identifier, literal, withValues } from '../../shared/warehouse/snowflake/sql.ts'

const files = (...rows) => rows.map((count, i) => ({ key: `data/${i}`, rows: count }))
const sizes = (batches) => batches.map((batch) => batch.length)

test('a COPY takes at most 1,000 files', () => {
  expect(sizes(copyGroupsOf(files(...Array(2500).fill(1))))).toEqual([1000, 1000, 500])
})

test('a COPY takes at most 20 million rows, unless one file has more', () => {
  expect(sizes(copyGroupsOf(files(15e6, 5e6, 1, 30e6, 1, 1)))).toEqual([2, 1, 1, 2])
})

test('files without rows need no COPY', () => {
  expect(copyGroupsOf(files(0, 0))).toEqual([])
})

test('quotes and backslashes stay inside a name or a text', () => {
  expect(identifier('A', 'say "hi"')).toBe('"A"."say ""hi"""')
  expect(literal("it's\\")).toBe("'it''s\\\\'")
})

test('values that are written into a statement stay values, and quoted question marks stay as they are', () => {
  const sql = String.raw`DELETE FROM "a?""?" WHERE X IN ('?''?\'?', ?, ?) AND Y > 1-? AND Y < ?`
  expect(withValues([sql, ["it's ?", '$&\\', -5, 1541030400000]])).toBe(
    String.raw`DELETE FROM "a?""?" WHERE X IN ('?''?\'?', 'it''s ?', '$&\\') AND Y > 1-(-5) AND Y < 1541030400000`,
  )
})
