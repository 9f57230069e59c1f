import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { warehousePath } from '../../cli/warehouse-path.ts'
import { UsageError } from '../../shared/errors.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { TABLE_NAMES } from '../../shared/tables/registry.ts'
import { BIN, query, sparkify, start } from '../support/cli.ts'
import { inProcess } from '../support/in-process.ts'
import { requestFor } from '../support/model.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { dayOfPlays, pageView, play, song } from '../support/records.ts'
import { startS3Server } from '../support/s3-server.ts'
import { Scenario } from '../support/scenario.ts'
import { tempFolder } from '../support/temp.ts'

let lake: string

beforeAll(async () => {
  lake = mkdtempSync(join(tmpdir(), 'sparkify-test-'))
  const scenario = new Scenario({ lake: new FolderStore(lake), warehouse: false })
  scenario.warehousePath = warehousePath(lake)
  await scenario.upload('song_data/s.json', [song()])
  await scenario.upload('log_data/1.json', [
    play({ sessionId: 0 }),
    play({ sessionId: 1, song: '=1+1', artist: 'Say "When", Now' }),
    play({ sessionId: 2, song: 'Red\x9b31m' }),
    play({ sessionId: 3, song: 'Red\x1b[31m' }),
  ])
  await scenario.run()
  return () => rmSync(lake, { recursive: true })
})

afterEach(() => void vi.unstubAllEnvs())

const ask = (format, ...args) => inProcess(['query', '--out', lake, '--format', format, ...args])
const printed = async (format, ...args) => (await ask(format, ...args)).stdout
const session = (n) => `FROM SONGPLAYS_FACT WHERE SESSION_ID = ${n}`

function copyOfLake() {
  const copy = tempFolder()
  cpSync(lake, copy, { recursive: true })
  return copy
}

describe('formats', () => {
  test('JSON keeps every digit of an id, and gives counts as numbers and times in UTC', async () => {
    const [row] = await query(
      lake,
      `SELECT SONGPLAY_ID AS id, SONGPLAY_ID::VARCHAR AS digits, START_TIME AS t, count(*) AS n, 1.25 AS decimal,
        list(LEVEL) AS levels, {'a': NULL} AS struct, 'nan'::DOUBLE AS nan ${session(0)} GROUP BY ALL`,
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
    expect(JSON.parse(await printed('json', 'SELECT 1 WHERE false'))).toEqual([])
    expect(JSON.parse(await printed('json', 'FROM range(5000)'))).toHaveLength(5000)
  })

  test('CSV quotes what needs it, and text cannot become a formula', async () => {
    expect(await printed('csv', `SELECT SONG_TITLE, ARTIST_NAME, SONG_ID, -1.5 AS N ${session(1)}`)).toBe(
      'SONG_TITLE,ARTIST_NAME,SONG_ID,N\n\'=1+1,"Say ""When"", Now",,-1.5\n',
    )
  })

  test('CSV on a terminal escapes control characters, also inside a list', async () => {
    const { isTTY } = process.stdout
    onTestFinished(() => void Object.assign(process.stdout, { isTTY }))
    process.stdout.isTTY = true
    expect(await printed('csv', `SELECT SONG_TITLE AS ONE, [SONG_TITLE] AS MANY ${session(2)}`)).toBe(
      'ONE,MANY\nRed\\u009b31m,"[""Red\\u009b31m""]"\n',
    )
  })

  test('a table escapes control characters, and says when it leaves rows out', async () => {
    expect(await printed('table', `SELECT SONG_TITLE, SONG_ID ${session(3)}`)).toMatch(
      /│ Red\\u001b\[31m │ NULL +│/,
    )
    expect((await ask('table', 'FROM range(1500)')).stderr).toContain('Showing 1,000 of 1,500 rows')
  })

  test.for(['EXPLAIN', 'EXPLAIN ANALYZE'])('%s prints its plan line by line', async (explain) => {
    const plan = await printed(
      'table',
      `${explain} SELECT LEVEL, sum(DURATION) FROM SONGPLAYS_FACT GROUP BY 1`,
    )
    expect(plan).toMatch(/^│ +HASH_GROUP_BY +│$/m)
    expect(plan).not.toContain('\\u000a')
  })
})

describe("the lake's names", () => {
  test('give the columns and rows of its Parquet files, own fields included', async () => {
    const out = tempFolder()
    const scenario = new Scenario({ lake: new FolderStore(out), warehouse: false })
    scenario.warehousePath = warehousePath(out)
    await scenario.upload('song_data/s.json', [song()])
    await scenario.upload('log_data/1.json', [...dayOfPlays(1), pageView({ order: 7 }), ...dayOfPlays(70)])
    await scenario.run(requestFor([{ folder: 'log_data', column: 'order', key: 'order', type: 'integer' }]))
    for (const table of TABLE_NAMES) {
      const rows = async (from) => {
        const sql = `SELECT replace(COLUMNS(*)::VARCHAR, '+00', '') AS "\\0" FROM ${from} t ORDER BY ALL`
        const { stdout } = await inProcess(['query', '--out', out, '--format', 'json', sql])
        return JSON.parse(stdout)
          .map((row) => JSON.stringify(Object.entries(row).sort()))
          .sort()
      }
      const files = `read_parquet('${out}/tables/${table}/**/*.parquet', hive_partitioning = true)`
      expect(await rows(table), table).toEqual(await rows(files))
      expect(await rows(table)).not.toEqual([])
    }
    expect(
      (await inProcess(['query', '--out', out, '--format', 'csv', 'SELECT "order" FROM activity'])).stdout,
    ).toBe('order\n7\n')
  })

  test("give way to the user's own tables", async () => {
    expect(await printed('csv', 'CREATE TEMP TABLE songs AS SELECT 1 AS mine; FROM songs')).toBe('mine\n1\n')
  })

  test('stand in the help, with the tables and views of the warehouse', async () => {
    const { stdout: help } = await inProcess(['query', '--help'])
    const names = JSON.parse(await printed('json', 'SHOW TABLES')).map(({ name }) => name)
    expect(names).toEqual(expect.arrayContaining(['songplays', 'USERS_DIM', 'TOP_SONGS']))
    expect(names.filter((name) => !help.split(/[\s,]+/).includes(name))).toEqual(['LOAD_LEDGER'])
  })
})

describe('several statements', () => {
  const SCRIPT =
    "CREATE TEMP TABLE t AS SELECT 'a;b' AS one; FROM t; SET threads = 1; SELECT 2 AS two; -- end"

  test('show the result of every query, and nothing for the others', async () => {
    const tables = [await printed('table', "SELECT 'a;b' AS one"), await printed('table', 'SELECT 2 AS two')]
    expect(tables).toEqual([expect.stringContaining('│ a;b │'), expect.stringContaining('│   2 │')])
    expect(await ask('table', SCRIPT)).toEqual({ stdout: tables.join('\n'), stderr: '' })
  })

  test.for([
    ['json', '[\n{"one":"a;b"}\n]\n'],
    ['csv', 'one\na;b\n'],
  ])("give the first query's result as %s, and warn of the other", async ([format, stdout]) => {
    expect(await ask(format, SCRIPT)).toEqual({
      stdout,
      stderr: expect.stringContaining('first of 2 results'),
    })
  })

  test('count a PIVOT as one query, and give valid JSON when there is none', async () => {
    const pivot = 'PIVOT (SELECT LEVEL FROM SONGPLAYS_FACT) ON LEVEL'
    expect(await ask('csv', pivot)).toEqual({ stdout: 'free\n4\n', stderr: '' })
    expect(await printed('json', 'SET threads = 1')).toBe('[]\n')
  })

  test('fail at a wrong one, even if its result would not be shown', async () => {
    expect((await ask('json', 'SELECT 1; SELECT nope')).error.message).toContain('"nope"')
  })
})

describe('SQL from elsewhere', () => {
  const SQL = "-- Überblick\r\nSELECT '東京' AS city"
  const utf16 = (text) => Buffer.from(text, 'utf16le')

  function fileWith(bytes) {
    const file = join(tempFolder(), 'q.sql')
    writeFileSync(file, bytes)
    return file
  }

  test.for([
    ['UTF-8', SQL],
    ['UTF-8 with a mark', `\ufeff${SQL}`],
    ['UTF-16', utf16(SQL)],
    ['UTF-16 with a mark', utf16(`\ufeff${SQL}`)],
    ['big-endian UTF-16', utf16(`\ufeff${SQL}`).swap16()],
  ])('is read from a file in %s', async ([, bytes]) => {
    expect(await printed('csv', '--file', fileWith(bytes))).toBe('city\n東京\n')
  })

  test('is read from standard input', async () => {
    const { child, done } = start(process.execPath, [BIN, 'query', '--out', lake, '--format', 'csv', '-'])
    child.stdin.end(utf16(`\ufeff${SQL}`))
    expect(await done).toEqual({ code: 0, stdout: 'city\n東京\n', stderr: '' })
  })

  test('is wrong usage if it is absent, given twice, empty or unreadable', async () => {
    for (const [args, message] of [
      [[], 'in one way'],
      [['SELECT 1', '--file', fileWith(SQL)], 'in one way'],
      [[' '], 'is empty'],
      [['/* later */ ;'], 'no statement'],
      [['--file', join(lake, 'absent.sql')], 'absent.sql'],
      [['--file', fileWith(Buffer.from("SELECT 'é'", 'latin1'))], 'neither UTF-8'],
      [['--file', fileWith('SELECT 1\0 WHERE false')], 'zero byte'],
    ]) {
      const { error } = await ask('table', ...args)
      expect(error).toBeInstanceOf(UsageError)
      expect(error.message).toContain(message)
    }
  })
})

describe('an answer that may be stale', () => {
  const COUNT = ['--format', 'csv', 'SELECT count(*) AS n FROM SONGPLAYS_FACT']

  test('comes with a warning if the lake has moved on', async () => {
    const out = copyOfLake()
    const scenario = new Scenario({ lake: new FolderStore(out), warehouse: false })
    await scenario.upload('log_data/2.json', dayOfPlays(2))
    await scenario.run()
    expect(await inProcess(['query', '--out', out, ...COUNT])).toEqual({
      stdout: 'n\n4\n',
      stderr: expect.stringMatching(/is 1 commit behind the lake.*sparkify run/),
    })
  })

  test('comes with a warning if the lake cannot be reached', async () => {
    const { endpoint, close } = await startS3Server()
    await close()
    vi.stubEnv('AWS_ENDPOINT_URL', endpoint)
    const cwd = vi.spyOn(process, 'cwd').mockReturnValue(tempFolder())
    onTestFinished(() => cwd.mockRestore())
    cpSync(warehousePath(lake), warehousePath('s3://bucket/lake'))
    expect(await inProcess(['query', '--out', 's3://bucket/lake', ...COUNT])).toEqual({
      stdout: 'n\n4\n',
      stderr: expect.stringMatching(/Could not check.*ECONNREFUSED/),
    })
  })
})

describe('failures', () => {
  test('wrong SQL, a write and a missing warehouse each fail with the cause', async () => {
    const failure = async (out, sql) => {
      const { code, stderr } = await sparkify(['query', '--out', out, sql])
      expect(code).toBe(1)
      return stderr
    }
    expect(await failure(lake, 'FROM SONGPLAY_FACT')).toMatch(/Did you mean "SONGPLAYS_FACT"/)
    expect(await failure(lake, 'DELETE FROM USERS_DIM')).toMatch(/read-only/)
    expect(await failure(join(lake, 'nothing'), 'SELECT 1')).toMatch(/no warehouse.*sparkify run/)
    expect((await ask('table', 'SELEC 1')).error.message).toMatch(/^Parser Error: syntax error/)
  })

  test('a warehouse that another program keeps open for writing gets a clear message', async () => {
    const out = copyOfLake()
    // Only the clock is hurried: the lock is real, and held by another process.
    const hurried = `import timers from 'node:timers/promises'; import { syncBuiltinESMExports } from 'node:module'
      timers.setTimeout = async () => {}; syncBuiltinESMExports()`
    const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(hurried)}` }
    const result = await withDuckDb(warehousePath(out), () =>
      sparkify(['query', '--out', out, 'SELECT 1'], { env }),
    )
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('is open in another program') })
  })
})
