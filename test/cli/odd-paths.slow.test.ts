import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, expect, test, vi } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { openDuckDb } from '../../shared/warehouse/duckdb-file.ts'
import { fingerprints, query, run, workspace } from '../support/cli.ts'
import { inProcess } from '../support/in-process.ts'
import { dayOfPlays, song } from '../support/records.ts'
import { Scenario } from '../support/scenario.ts'
import { tempFolder } from '../support/temp.ts'

const FIGURES = 'SELECT (SELECT max(YEAR) FROM SONGS_DIM) AS year, count(*) AS plays FROM SONGPLAYS_FACT'

afterEach(() => void vi.unstubAllEnvs())

async function printed(...args) {
  const { stdout, ...rest } = await inProcess(args)
  expect(rest).toEqual({ stderr: '', error: undefined })
  return stdout
}

test.for(['what?mode=x', '**', `[a] 'b" \\c`, 'year=1888'])(
  'a lake and a temporary folder below %s load, answer and report',
  async (name) => {
    const folder = join(tempFolder(), name)
    const [out, temp] = [join(folder, 'lake'), join(folder, 'temp')]
    mkdirSync(temp, { recursive: true })
    // As a pattern, `**` would find each landed file a second time through this link.
    mkdirSync(join(folder, '../other'))
    symlinkSync(temp, join(folder, '../other/temp'))
    const scenario = new Scenario({ lake: new FolderStore(out) })
    scenario.warehousePath = join(out, 'warehouse.duckdb')
    vi.stubEnv('TMPDIR', temp)

    await scenario.upload('song_data/s.json', [song({ year: 2004 })])
    for (const day of [1, 2]) {
      await scenario.upload(`log_data/${day}.json`, dayOfPlays(day))
      await scenario.run()
    }
    expect(await printed('query', '--out', out, '--format', 'csv', FIGURES)).toBe('year,plays\n2004,6\n')
    expect(await printed('status', '--out', out)).toContain('duckdb is up to date')

    const report = async () =>
      readFileSync((await printed('report', '--out', out, '--file', join(folder, 'r.html'))).trim(), 'utf8')
    const fromWarehouse = await report()
    rmSync(scenario.warehousePath)
    expect(await report()).toBe(fromWarehouse)
    expect(readdirSync(temp)).toEqual([])
  },
)

test('relative paths that look like connection strings are plain folders', async () => {
  const { folder, raw } = workspace({
    'log_data/1.json': dayOfPlays(1),
    'song_data/s.json': [song({ year: 2004 })],
  })
  const cwd = join(folder, 'year=1888')
  mkdirSync(join(cwd, '~'), { recursive: true })
  const options = { cwd, env: { TMPDIR: '~' } }
  await run(raw, ':memory:', [], options)
  expect(await query(':memory:', FIGURES, options)).toEqual([{ year: 2004, plays: 3 }])
  expect(readdirSync(join(cwd, ':memory:'))).toContain('warehouse.duckdb')
})

test('a warehouse that a link leads to below a ? is replaced only when it changes', async () => {
  const folder = tempFolder()
  mkdirSync(join(folder, 'a?b'))
  symlinkSync('a?b', join(folder, 'link'))
  async function execute(sql) {
    const { connection, close } = await openDuckDb(join(folder, 'link/w.duckdb'), 'READ_WRITE')
    return (await connection.runAndReadAll(sql).finally(close)).getRows()
  }
  await execute('CREATE TABLE t AS SELECT 7')
  const before = fingerprints(join(folder, 'a?b'))
  expect(Object.keys(before)).toEqual(['w.duckdb'])
  expect(await execute('FROM t')).toEqual([[7]])
  expect(fingerprints(join(folder, 'a?b'))).toEqual(before)
})
