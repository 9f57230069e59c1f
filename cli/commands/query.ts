import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import {
  DuckDBArrayValue,
  type DuckDBConnection,
  DuckDBDecimalValue,
  DuckDBListValue,
  type DuckDBResult,
  DuckDBStructValue,
  type DuckDBValue,
  ResultReturnType,
  StatementType,
} from '@duckdb/node-api'
import { decodeText } from '../../shared/decode-text.ts'
import { messageOf, PipelineError, UsageError } from '../../shared/errors.ts'
import { sequenceIn } from '../../shared/lake/commits.ts'
import { shellWord } from '../../shared/shell.ts'
import { openStore } from '../../shared/storage/open.ts'
import type { Store } from '../../shared/storage/store.ts'
import { DuckDbWarehouse } from '../../shared/warehouse/duckdb.ts'
import { explainDuckDb } from '../../shared/warehouse/duckdb-file.ts'
import { addLakeNames } from '../lake-names.ts'
import { atCommit, openHead } from '../open-lake.ts'
import { type Cell, type Format, print, printRows, type Rows } from '../output/rows.ts'
import { count, printableLines, warn } from '../output/text.ts'
import { withTemporaryWarehouse } from '../temporary-warehouse.ts'
import { warehousePath } from '../warehouse-path.ts'

interface QueryOptions {
  out: string
  format: Format
  file?: string
  at?: number
}

type Answer = (connection: DuckDBConnection) => Promise<void>

export async function queryCommand(
  argument: string | undefined,
  { out, format, file, at }: QueryOptions,
): Promise<void> {
  const sql = await readSql(argument, file)
  const answer: Answer = async (connection) => {
    await addLakeNames(connection)
    await printResults(resultsOf(connection, sql, warehousePath(out)), format)
  }
  await (at === undefined ? askWarehouse(out, answer) : askCommit(out, at, answer))
}

function askCommit(out: string, sequence: number, answer: Answer): Promise<void> {
  return atCommit(out, sequence, (lake, { key, commit }) => {
    if (commit.format === 1) {
      warn(`Commit ${sequence} is in format 1, so activity is empty, and the columns added since are null.`)
    }
    return withTemporaryWarehouse(lake, key, answer)
  })
}

async function askWarehouse(out: string, answer: Answer): Promise<void> {
  // The answer is on this machine, so a lake that is out of reach should not hold it up for long.
  const lake = await openStore(out, { impatient: true })
  const path = warehousePath(out)
  const runCommand = `sparkify run RAW --out ${shellWord(out)}`
  if (!existsSync(path))
    throw new PipelineError(`There is no warehouse at ${path}. Build it with: ${runCommand}`)

  const warehouse = await DuckDbWarehouse.open(path, lake, 'READ_ONLY')
  try {
    await warnIfBehind(lake, await warehouse.heldCommit(), runCommand)
    await answer(warehouse.connection)
  } finally {
    await warehouse.close()
  }
}

async function readSql(argument: string | undefined, file: string | undefined): Promise<string> {
  const source = file ?? argument
  if (source === undefined || (file !== undefined && argument !== undefined)) {
    throw new UsageError('Give the SQL in one way: as an argument, with --file, or as - for standard input.')
  }
  let sql = source
  if (source === '-') sql = decodeText(await buffer(process.stdin), 'The SQL')
  else if (file !== undefined) {
    const bytes = await readFile(file).catch((error) => {
      throw new UsageError(`Could not read the SQL in ${file}. ${messageOf(error)}`)
    })
    sql = decodeText(bytes, 'The SQL')
  }
  if (sql.trim() === '') throw new UsageError('The SQL is empty.')
  // DuckDB would stop reading there, and run a shorter statement than was written.
  if (sql.includes('\0')) throw new UsageError('The SQL holds a zero byte. Save it as UTF-8.')
  return sql
}

async function warnIfBehind(lake: Store, held: string | null, runCommand: string): Promise<void> {
  const unchecked = 'Could not check whether the warehouse is behind the lake.'
  const head = await openHead(lake).catch((error) => warn(`${unchecked} ${messageOf(error)}`))
  if (!head) return
  if (head.commit === null) return warn(`${unchecked} There is no lake at ${lake.location}.`)
  if (head.commit === held) return
  const behind = held === null ? 0 : sequenceIn(head.commit) - sequenceIn(held)
  const state = behind > 0 ? `is ${count(behind, 'commit')} behind the lake` : 'does not match the lake'
  warn(`The warehouse ${state}, so this answer may be out of date. Update it with: ${runCommand}`)
}

/** Runs every statement in turn, and gives the results of those that are queries. */
async function* resultsOf(
  connection: DuckDBConnection,
  sql: string,
  path: string,
): AsyncGenerator<DuckDBResult> {
  const statements = await connection.extractStatements(sql).catch((error) => {
    const [, cause] = messageOf(error).split('Failed to extract statements: ')
    // The driver gives no cause when there is nothing but comments and semicolons.
    throw cause ? new PipelineError(cause) : new UsageError('The SQL holds no statement.')
  })
  for (let i = 0; i < statements.count; i++) {
    const result = await statements
      .prepare(i)
      // Not streamed: DuckDB ends a stream quietly on a late error, which would pass for a shorter result.
      .then((statement) => statement.run().finally(() => statement.destroySync()))
      .catch((error) => {
        throw new PipelineError(messageOf(explainDuckDb(error, path)))
      })
    if (result.returnType === ResultReturnType.QUERY_RESULT) yield result
  }
}

async function printResults(results: AsyncIterable<DuckDBResult>, format: Format): Promise<void> {
  let total = 0
  for await (const result of results) {
    total++
    if (format === 'table') {
      if (total > 1) await print('\n')
      await (result.statementType === StatementType.EXPLAIN
        ? printPlan(result)
        : printRows(rowsOf(result), format))
    } else if (total === 1) await printRows(rowsOf(result), format)
  }
  if (format === 'json' && total === 0) await print('[]\n')
  if (format !== 'table' && total > 1) {
    warn(
      `Showing the first of ${count(total, 'result')}, as --format ${format} holds only one. --format table shows all.`,
    )
  }
}

/** A plan is a drawing of many lines, which a table's cell would squash into one. */
async function printPlan(result: DuckDBResult): Promise<void> {
  for (const [, plan] of await result.getRows()) await print(`${printableLines(String(plan).trimEnd())}\n`)
}

function rowsOf(result: DuckDBResult): Rows {
  async function* batches(): AsyncGenerator<Cell[][]> {
    for await (const rows of result.yieldRows()) yield rows.map((row) => row.map(toCell))
  }
  return { columns: result.deduplicatedColumnNames(), batches: batches() }
}

function toCell(value: DuckDBValue): Cell {
  if (value === null || typeof value !== 'object') return value
  if (value instanceof DuckDBListValue || value instanceof DuckDBArrayValue) return value.items.map(toCell)
  if (value instanceof DuckDBStructValue) {
    return Object.fromEntries(Object.entries(value.entries).map(([name, entry]) => [name, toCell(entry)]))
  }
  const fitsDouble =
    value instanceof DuckDBDecimalValue && -(10n ** 15n) < value.value && value.value < 10n ** 15n
  return fitsDouble ? Number(String(value)) : String(value)
}
