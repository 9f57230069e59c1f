import { randomUUID } from 'node:crypto'
import { type ColumnType, optional, type RowOf, required, type Schema } from '../../columns/schema.ts'
import { FileWriter } from '../../lake/files.ts'
import { markAsLake } from '../../lake/recovery.ts'
import type { Store } from '../../storage/store.ts'
import { RUN_SETUP, SnowflakeError } from './diagnosis.ts'
import { Landing } from './landing.ts'
import { STAGE_FOLDER } from './objects.ts'
import type { ResultRow, Session } from './session.ts'
import type { SnowflakeNames } from './settings.ts'
import { identifier } from './sql.ts'
import { epochText } from './table-sql.ts'

type Cell = RowOf<Schema>[string]

/** Enough for the writer to store nulls and dictionary codes both as runs and packed into bits. */
const PROBE_ROWS = 48

/** For each type, values that go wrong quietly. */
const SAMPLES: { [Type in ColumnType]: RowOf<{ value: { type: Type; required: true } }>['value'][] } = {
  // `\N` is Snowflake's own mark for null.
  text: ['\\N', '007', 'Déjà 🎵', `"O'Neil", Jr.`, ' padded ', 'NULL', 'two\nlines'],
  boolean: [true, false, false, true, true],
  int32: [0, -1, 2018, 2 ** 31 - 1, -(2 ** 31)],
  int64: [0, -1, 2 ** 32, Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER],
  id: [3_231_846_040_350_687_233n, 0n, 2n ** 63n - 1n, 2n ** 53n + 1n],
  // Too many digits for a 32-bit float, and few enough to survive Snowflake's printing.
  double: [218.93179, -122.419416, 0, 0.1, 16_777_217],
  // Near midnight, and in the hours that Los Angeles, Snowflake's default zone, repeats and skips.
  timestamp: [
    '2018-11-01T00:00:01.234Z',
    '2018-12-31T23:59:59.999Z',
    '2018-11-04T08:30:00.000Z',
    '2018-11-04T09:30:00.000Z',
    '2019-03-10T02:30:00.000Z',
  ].map(Date.parse),
}

/** Each column with what it holds in a row. */
const COLUMNS: [name: string, column: Schema[string], cellAt: (row: number) => Cell][] = [
  ['row_index', required('int32'), (row) => row],
  ...Object.entries(SAMPLES).flatMap(([type, samples]) =>
    columnsOf(type, type as ColumnType, (row) => samples[row % samples.length] as Cell),
  ),
  // The two extremes of a dictionary: an entry for each row, and one entry for all.
  ...columnsOf('distinct_text', 'text', (row) => `${SAMPLES.text[row % SAMPLES.text.length]}${row}`),
  ...columnsOf('constant_text', 'text', () => 'paid'),
]

const SCHEMA: Schema = Object.fromEntries(COLUMNS.map(([name, column]) => [name, column]))

/**
 * Writes a small file with every type and encoding that a lake can hold, reads it back the way a load would,
 * compares each cell, and removes the file. Returns the number of cells.
 */
export async function roundTrip(session: Session, names: SnowflakeNames, lake: Store): Promise<number> {
  const rows = Array.from({ length: PROBE_ROWS }, (_, row) =>
    Object.fromEntries(COLUMNS.map(([name, , cellAt]) => [name, cellAt(row)])),
  )
  // If the check is killed, the first run must take the file for the lake's own, and clean it up.
  await markAsLake(lake)
  const file = await new FileWriter(lake, `${STAGE_FOLDER}check-${randomUUID()}`).rows('probe', SCHEMA, rows)
  const landing = new Landing(session, names)
  try {
    const { name } = await landing.landFiles('the test file', SCHEMA, [file])
    compare(rows, await session.execute(selectProbe(name)))
    return rows.length * COLUMNS.length
  } finally {
    // What stays goes with the next load and the lake's clean-up, and must not hide the diagnosis.
    await Promise.allSettled([landing.dropAll(), lake.delete([file.key])])
  }
}

/** A required column, one with some nulls, and one with nothing else. An id is never null. */
function columnsOf(name: string, type: ColumnType, valueAt: (row: number) => Cell): typeof COLUMNS {
  const hasValue = (row: number): boolean => (row < PROBE_ROWS / 2 ? row % 3 > 0 : row >= PROBE_ROWS * 0.75)
  const columns: typeof COLUMNS = [[`${name}_required`, required(type), valueAt]]
  if (type === 'id') return columns
  columns.push([`${name}_some_null`, optional(type), (row) => (hasValue(row) ? valueAt(row) : null)])
  if (name === type) columns.push([`${name}_all_null`, optional(type), () => null])
  return columns
}

/** A timestamp is converted as a load converts it, and travels as milliseconds, which no driver reformats. */
function selectProbe(table: string): string {
  const list = COLUMNS.map(([name, { type }]) => {
    const column = identifier(name.toUpperCase())
    return `${type === 'timestamp' ? epochText(`PROBE.${column}`) : `PROBE.${column}`} AS ${column}`
  })
  return `SELECT ${list.join(', ')} FROM ${table} AS PROBE ORDER BY PROBE."ROW_INDEX"`
}

/** Names the first changed cell of each column. */
function compare(sent: RowOf<Schema>[], received: ResultRow[]): void {
  if (received.length !== sent.length) {
    throw new SnowflakeError(`${sent.length} rows left, and ${received.length} came back. ${RUN_SETUP}`)
  }
  const problems = COLUMNS.flatMap(([name, { type }]) => {
    const pairs = sent.map((row, i) => [row[name], received[i]?.[name.toUpperCase()]])
    const changed = pairs.map((pair) => pair.map((cell) => show(type, cell))).find(([a, b]) => a !== b)
    return changed ? `${name} left as ${changed[0]} and came back as ${changed[1]}` : []
  })
  if (problems.length > 0) {
    throw new SnowflakeError(`${problems.join('; ')}. The file format may have been changed. ${RUN_SETUP}`)
  }
}

/** One text for each value, whether it is ours or the driver's. */
function show(type: ColumnType, cell: unknown): string {
  if (cell === null || cell === undefined) return String(cell)
  if (type === 'timestamp') return new Date(Number(cell)).toJSON() ?? String(cell)
  if (type === 'text') return JSON.stringify(cell)
  return String(type === 'double' ? Number(cell) : cell)
}
