import { cpSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { checkAgreement, countRows } from '../../bench/support/agreement.ts'
import { filesBelow } from '../../bench/support/data.ts'
import { connect } from '../../bench/support/database.ts'
import { BIN, ROOT, run, succeed, workspace } from '../support/cli.ts'
import { jsonLines, pageView, play, song } from '../support/records.ts'

const DUCKDB_PEER = join(ROOT, 'dist/bench/peers/duckdb.js')
const SMALL = '--events 3000 --songs 120 --songs-per-file 60 --users 20 --days 3 --start 2018-12-30'.split(
  ' ',
)

/** What the generator never writes. The page view has the identity of the first play. */
const ODD_RECORDS = {
  song_data: [song({ title: 'Low  Tide' })],
  log_data: [
    play({ page: 'nextsong' }),
    play({ page: 'NEXTSONG', itemInSession: 1, song: 'low\ttide', artist: 'The\u00a0 Gulls' }),
    pageView(),
  ],
}

async function generatedRaw() {
  const { folder, raw, lake } = workspace()
  await succeed(process.execPath, [BIN, 'generate', raw, ...SMALL])
  return { raw, ours: lake, theirs: join(folder, 'theirs') }
}

/** Replaces one file of a table with the result of a query on its `rows`. */
async function rewrite(lake, table, query) {
  const [file] = filesBelow(join(lake, 'tables', table))
  const database = await connect()
  await database.run(`CREATE TABLE rows AS FROM read_parquet('${file}', hive_partitioning = false)`)
  await database.run(`COPY (${query}) TO '${file}' (FORMAT parquet)`)
  database.closeSync()
}

test.each(['year', 'artist'])('the DuckDB peer agrees with the pipeline in the %s layout', async (layout) => {
  const { raw, ours, theirs } = await generatedRaw()
  for (const folder of ['song_data', 'log_data']) {
    const [first] = filesBelow(join(raw, folder))
    cpSync(first, join(raw, folder, 'copy.json'))
    writeFileSync(join(raw, folder, 'odd.json'), jsonLines(ODD_RECORDS[folder]))
  }

  const { records } = await run(raw, ours, ['--warehouse', 'none', '--songs-layout', layout])
  await succeed(process.execPath, [DUCKDB_PEER, raw, theirs, layout])

  expect(records.duplicate).toBeGreaterThan(60)
  expect(await countRows(theirs, 'songplays', "song_id = 'S1'")).toBe(2)
  await expect(checkAgreement(ours, theirs)).resolves.toBeUndefined()
})

test.each([
  ['a changed cell', 'songplays', 'SELECT * REPLACE (if(rowid = 5, NULL, duration) AS duration) FROM rows'],
  ['a changed status', 'activity', 'SELECT * REPLACE (if(rowid = 0, 500, status) AS status) FROM rows'],
  ['a missing row', 'users', 'FROM rows OFFSET 1'],
  ['a repeated row', 'time', 'FROM rows UNION ALL (FROM rows LIMIT 1)'],
])('the check fails on %s', async (_, table, query) => {
  const { ours, theirs } = await twinLakes()
  await rewrite(theirs, table, query)
  await expect(checkAgreement(ours, theirs)).rejects.toThrow(`disagree on ${table}:`)
})

test('the check fails on rows in the wrong partition', async () => {
  const { ours, theirs } = await twinLakes()
  const year = join(theirs, 'tables/songplays/year=2018')
  renameSync(join(year, 'month=12'), join(year, 'month=11'))
  await expect(checkAgreement(ours, theirs)).rejects.toThrow('disagree on songplays:')
})

async function twinLakes() {
  const { raw, ours, theirs } = await generatedRaw()
  await succeed(process.execPath, [DUCKDB_PEER, raw, ours, 'year'])
  cpSync(ours, theirs, { recursive: true })
  return { ours, theirs }
}
