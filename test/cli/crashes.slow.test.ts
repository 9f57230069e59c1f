import { cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { query, run, sparkify, withPreload, workspace } from '../support/cli.ts'
import { expectedTables, expectedWarehouse } from '../support/model.ts'
import { readTables, readWarehouse, withoutIds } from '../support/read-tables.ts'
import { dayOfPlays, song } from '../support/records.ts'
import { canMount, runOnSmallDisk } from '../support/small-disk.ts'

const BEFORE = { 'log_data/1.json': dayOfPlays(1), 'song_data/s.json': [song()] }
const AFTER = {
  'log_data/1.json': dayOfPlays(1).slice(1),
  'log_data/2.json': dayOfPlays(2),
  'song_data/s.json': [song({ year: 1999 }), song({ song_id: 'S2', title: 'Song 2' })],
}

/** A built lake, and the raw folder that it has yet to catch up with. */
async function behind() {
  const { raw, lake } = workspace(BEFORE)
  await run(raw, lake)
  return { raw: workspace(AFTER).raw, lake }
}

async function expectCaughtUp(lake) {
  const tables = await readTables(new FolderStore(lake))
  expect(withoutIds(tables)).toEqual(await expectedTables(new Map(Object.entries(AFTER))))
  expect(await readWarehouse(join(lake, 'warehouse.duckdb'))).toEqual(expectedWarehouse(tables))
}

const runWithPreload = (raw, lake, code) => withPreload(code, ['run', raw, '--out', lake])

/** Runs the real command, in which `mishap` happens halfway through the nth file that it writes to the lake. */
function runWithMishap(raw, lake, nth, mishap) {
  const preload = `
    import fs from 'node:fs'
    import { syncBuiltinESMExports } from 'node:module'
    const { writeFileSync } = fs
    let writes = 0
    fs.writeFileSync = (file, bytes) => {
      if (++writes < ${nth}) return writeFileSync(file, bytes)
      writeFileSync(file, bytes.subarray(0, bytes.length >> 1))
      ${mishap}
    }
    syncBuiltinESMExports()`
  return runWithPreload(raw, lake, preload)
}

const FULL_DISK = `throw Object.assign(new Error('ENOSPC: no space left on device, write'), { syscall: 'write' })`

test.each([
  ['kill -9', "process.kill(process.pid, 'SIGKILL')", 4, { code: null }],
  ['Ctrl-C', "process.kill(process.pid, 'SIGINT')", 7, { code: null }],
  [
    'a full disk',
    FULL_DISK,
    9,
    {
      code: 1,
      stderr: expect.stringMatching(/^error: ENOSPC: no space left on device, write.*--retention-days.*\n$/),
    },
  ],
])(
  '%s at points spread over a run leaves a lake that the next run finishes',
  async (_, mishap, step, ending) => {
    const { raw, lake: original } = await behind()
    const lake = `${original}-copy`
    let interruptions = 0
    for (let nth = 2; ; nth += step) {
      rmSync(lake, { recursive: true, force: true })
      cpSync(original, lake, { recursive: true })
      const result = await runWithMishap(raw, lake, nth, mishap)
      if (result.code === 0) break
      expect(result).toMatchObject(ending)
      interruptions++
      await run(raw, lake)
      await expectCaughtUp(lake)
    }
    expect(interruptions).toBeGreaterThan(3)
  },
)

test.runIf(canMount)('a file system that really fills up is named, and the next run finishes', async () => {
  const { raw, lake: original } = await behind()
  const lake = `${original}-copy`
  const failures = []
  for (let freeKib = 4; ; freeKib = Math.ceil(freeKib * 1.6)) {
    rmSync(lake, { recursive: true, force: true })
    cpSync(original, lake, { recursive: true })
    const { code, stderr } = await runOnSmallDisk(lake, freeKib, [['run', raw]])
    await run(raw, lake)
    await expectCaughtUp(lake)
    if (code === 0) break
    expect(stderr).toMatch(/^error: .*no space left on device.*\n$/i)
    failures.push(freeKib)
  }
  expect(failures.length).toBeGreaterThan(5)
})

test('a run that is killed inside the warehouse transaction leaves the last commit there, and the next loads', async () => {
  const { raw, lake } = await behind()
  const preload = `
    import { DuckDBConnection } from '${import.meta.resolve('@duckdb/node-api')}'
    const { run } = DuckDBConnection.prototype
    DuckDBConnection.prototype.run = function (sql, ...rest) {
      if (sql === 'COMMIT') process.kill(process.pid, 'SIGKILL')
      return run.call(this, sql, ...rest)
    }`
  const before = await readWarehouse(join(lake, 'warehouse.duckdb'))
  expect((await runWithPreload(raw, lake, preload)).code).toBeNull()
  expect(await readWarehouse(join(lake, 'warehouse.duckdb'))).toEqual(before)
  await run(raw, lake)
  await expectCaughtUp(lake)
})

test('three runs started at once take turns, and queries beside them see whole commits', async () => {
  const { raw, lake } = await behind()
  const runs = Promise.all([1, 2, 3].map(() => sparkify(['run', raw, '--out', lake, '--json'])))
  const counts =
    'SELECT (SELECT count(*) FROM SONGPLAYS_FACT) || chr(32) || (SELECT count(*) FROM SONGS_DIM) AS n'
  for (let i = 0; i < 3; i++) expect(['3 1', '5 2']).toContain((await query(lake, counts))[0].n)

  const results = await runs
  expect(results.map(({ code }) => code)).toEqual([0, 0, 0])
  expect(results.map(({ stdout }) => JSON.parse(stdout).files.read).sort()).toEqual([0, 0, 3])
  await expectCaughtUp(lake)
})
