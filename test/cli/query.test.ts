import { join } from 'node:path'
import { expect, test } from 'vitest'
import { BIN, query, run, sparkify, succeed, workspace } from '../support/cli.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { play, song } from '../support/records.ts'

async function lakeWith(plays = [play()]) {
  const { raw, lake } = workspace({ 'log_data/1.json': plays, 'song_data/s.json': [song()] })
  await run(raw, lake)
  return lake
}

const printed = async (lake, format, sql) =>
  (await sparkify(['query', '--out', lake, '--format', format, sql])).stdout

test('JSON keeps every digit of an id, and gives counts as numbers and times in UTC', async () => {
  const lake = await lakeWith()
  const [row] = await query(
    lake,
    `SELECT SONGPLAY_ID AS id, SONGPLAY_ID::VARCHAR AS digits, START_TIME AS t, count(*) AS n, 1.25 AS decimal,
      list(LEVEL) AS levels, {'a': NULL} AS struct, 'nan'::DOUBLE AS nan FROM SONGPLAYS_FACT GROUP BY ALL`,
    { env: { TZ: 'Asia/Tokyo' } },
  )
  expect(row).toEqual({
    id: row.digits,
    digits: expect.stringMatching(/^\d{19}$/),
    t: '2018-11-01 01:00:00',
    n: 1,
    decimal: 1.25,
    levels: ['free'],
    struct: { a: null },
    nan: 'NaN',
  })
  expect(await query(lake, 'SELECT 1 WHERE false')).toEqual([])
  expect(await query(lake, 'FROM range(5000)')).toHaveLength(5000)
})

test('CSV quotes what needs it, and text cannot become a formula', async () => {
  const lake = await lakeWith([play({ song: '=1+1', artist: 'Say "When", Now' })])
  expect(
    await printed(lake, 'csv', 'SELECT SONG_TITLE, ARTIST_NAME, SONG_ID, -1.5 AS N FROM SONGPLAYS_FACT'),
  ).toBe('SONG_TITLE,ARTIST_NAME,SONG_ID,N\n\'=1+1,"Say ""When"", Now",,-1.5\n')
})

test('CSV on a terminal escapes control characters, also inside a list', async () => {
  const lake = await lakeWith([play({ song: 'Red\x9b31m' })])
  const onTerminal = ['--import', 'data:text/javascript,process.stdout.isTTY=true']
  const sql = 'SELECT SONG_TITLE AS ONE, [SONG_TITLE] AS MANY FROM SONGPLAYS_FACT'
  const args = [...onTerminal, BIN, 'query', '--out', lake, '--format', 'csv', sql]
  expect(await succeed(process.execPath, args)).toBe('ONE,MANY\nRed\\u009b31m,"[""Red\\u009b31m""]"\n')
})

test('a table escapes control characters, and says when it leaves rows out', async () => {
  const lake = await lakeWith([play({ song: 'Red\x1b[31m' })])
  expect(await printed(lake, 'table', 'SELECT SONG_TITLE, SONG_ID FROM SONGPLAYS_FACT')).toMatch(
    /│ Red\\u001b\[31m │ NULL +│/,
  )
  expect((await sparkify(['query', '--out', lake, 'FROM range(1500)'])).stderr).toContain(
    'Showing 1,000 of 1,500 rows',
  )
})

test('wrong SQL, a write and a missing warehouse each fail with the cause', async () => {
  const lake = await lakeWith()
  const failure = async (out, sql) => {
    const { code, stderr } = await sparkify(['query', '--out', out, sql])
    expect(code).toBe(1)
    return stderr
  }
  expect(await failure(lake, 'FROM SONGPLAY_FACT')).toMatch(/Did you mean "SONGPLAYS_FACT"/)
  expect(await failure(lake, 'DELETE FROM USERS_DIM')).toMatch(/read-only/)
  expect(await failure(join(lake, 'nothing'), 'SELECT 1')).toMatch(/no warehouse.*sparkify run/)
})

test('a warehouse that another program keeps open for writing gets a clear message', async () => {
  const lake = await lakeWith()
  const result = await withDuckDb(join(lake, 'warehouse.duckdb'), () =>
    sparkify(['query', '--out', lake, 'SELECT 1']),
  )
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('is open in another program') })
})
