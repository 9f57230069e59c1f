import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { inProcess } from '../support/in-process.ts'
import { readTables } from '../support/read-tables.ts'
import { tempFolder } from '../support/temp.ts'

// A folder of cases, and an expected.json with what each must say. A case's `raw` gives the tables of its `like`.
const CASES = process.env.SPARKIFY_CASES
const EXPECTED = CASES ? JSON.parse(readFileSync(join(CASES, 'expected.json'), 'utf8')) : {}

if (!CASES) process.stderr.write('Skipped the cases: set SPARKIFY_CASES to their folder.\n')

async function build(raw) {
  const lake = join(tempFolder(), 'lake')
  const { stdout, stderr, error } = await inProcess([
    'run',
    raw,
    '--out',
    lake,
    '--json',
    '--warehouse',
    'none',
  ])
  if (error) return { error, said: error.message }
  const rejects = await inProcess(['rejects', '--out', lake, '--format', 'json'])
  const reasons = JSON.parse(rejects.stdout).map(({ reason }) => reason)
  return { ...JSON.parse(stdout), tables: await readTables(new FolderStore(lake)), said: stderr + reasons }
}

test.skipIf(!CASES)('every case gives its tables, and says what it should', async () => {
  expect(Object.keys(EXPECTED).length).toBeGreaterThan(0)
  for (const [name, { rejected = 0, finding, says = [], fails = false }] of Object.entries(EXPECTED)) {
    const { error, said, tables, rejections = 0, findings = [] } = await build(join(CASES, name, 'raw'))
    expect(Boolean(error), `${name}: ${said}`).toBe(fails)
    expect(rejections, name).toBeLessThanOrEqual(rejected)
    expect([...new Set(findings.map(({ kind }) => kind))], name).toEqual(finding ? [finding] : [])
    const text = finding ? findings.map(({ message }) => message).join() : said
    for (const pattern of says) expect(text, name).toMatch(new RegExp(pattern, 'i'))
    const like = join(CASES, name, 'like')
    if (existsSync(like)) expect(tables, name).toEqual((await build(like)).tables)
  }
})
