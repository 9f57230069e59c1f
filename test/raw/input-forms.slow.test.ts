import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { Scenario } from '../support/scenario.ts'

// A folder of raw trees that all say the same as its tree `clean`, and a rejected.json with each one's count.
const TREES = process.env.SPARKIFY_INPUT_TREES

if (!TREES) process.stderr.write('Skipped the input trees: set SPARKIFY_INPUT_TREES to their folder.\n')

async function build(tree) {
  const scenario = new Scenario({ raw: new FolderStore(join(TREES, tree)), warehouse: false })
  const { records, findings } = await scenario.run()
  expect(findings, tree).toEqual([])
  return { rejected: records.rejected, tables: await scenario.tables() }
}

test.skipIf(!TREES)(
  'every input tree gives the tables of the clean one, with its count of rejections',
  async () => {
    const { tables } = await build('clean')
    expect(tables.songplays.length).toBeGreaterThan(0)
    const counts = JSON.parse(readFileSync(join(TREES, 'rejected.json'), 'utf8'))
    for (const [tree, rejected] of Object.entries(counts)) {
      // eventsim's form has no page, so nothing can say which ones were opened.
      const activity = tables.activity.map((row) =>
        tree === 'eventsim-fields' ? { ...row, page: null } : row,
      )
      expect(await build(tree), tree).toEqual({ rejected, tables: { ...tables, activity } })
    }
  },
)
