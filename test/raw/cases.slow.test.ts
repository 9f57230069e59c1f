import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { inProcess } from '../support/in-process.ts'
import { readTables } from '../support/read-tables.ts'
import { tempFolder } from '../support/temp.ts'

// Each variable names a folder of cases, and an expected.json with what each must say. A case's `raw` gives the
// tables of its `like`.

async function build(raw, { rules, warehouse = 'none', lake = join(tempFolder(), 'lake') } = {}) {
  const args = ['run', raw, '--out', lake, '--json', '--warehouse', warehouse]
  if (rules) {
    const file = join(tempFolder(), 'rules.json')
    writeFileSync(file, JSON.stringify(rules))
    args.push('--rules', file)
  }
  const { stdout, stderr, error } = await inProcess(args)
  if (error) return { error, said: error.message }
  const rejects = await inProcess(['rejects', '--out', lake, '--format', 'json'])
  const reasons = JSON.parse(rejects.stdout).map(({ reason }) => reason)
  const tables = await readTables(new FolderStore(lake))
  return { ...JSON.parse(stdout), lake, tables, said: stderr + reasons }
}

for (const variable of ['SPARKIFY_CASES', 'SPARKIFY_EXPORTS']) {
  const folder = process.env[variable]
  if (!folder) {
    process.stderr.write(`Skipped some cases: set ${variable} to their folder.\n`)
    test.skip(`the cases of ${variable}`)
    continue
  }
  const cases = Object.entries(JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8')))

  test.each(cases)('%s gives its tables, and says what it should', async (name, expected) => {
    const { rejected = 0, finding, says = [], fails = false, rules, suggests, answers } = expected
    const [raw, like] = [join(folder, name, 'raw'), join(folder, name, 'like')]
    const built = await build(raw, { rules, warehouse: answers ? 'duckdb' : 'none' })
    const { error, said, tables, lake, rejections = 0, findings = [] } = built
    expect(Boolean(error), said).toBe(fails)
    expect(rejections).toBeLessThanOrEqual(rejected)
    expect([...new Set(findings.map(({ kind }) => kind))]).toEqual(finding ? [finding] : [])
    const text = finding ? findings.map(({ message }) => message).join() : said
    for (const pattern of says) expect(text).toMatch(new RegExp(pattern, 'i'))
    if (existsSync(like)) expect(tables).toEqual((await build(like)).tables)
    for (const [sql, answer] of Object.entries(answers ?? {})) {
      const { stdout } = await inProcess(['query', '--out', lake, '--format', 'json', sql])
      expect(Object.values(JSON.parse(stdout)[0]).map(Number), sql).toEqual([answer])
    }
    if (suggests) {
      const first = await build(raw)
      expect(first.suggestedRules).toBeTruthy()
      expect((await build(raw, { rules: first.suggestedRules, lake: first.lake })).tables).toEqual(tables)
    }
  })
}
