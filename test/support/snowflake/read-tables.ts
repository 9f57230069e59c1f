import { namesOf } from '../../../shared/warehouse/snowflake/settings.ts'
import { mapValues, plain, printed, sorted } from '../model.ts'

const TABLES = ['SONGPLAYS_FACT', 'SONGS_DIM', 'USERS_DIM', 'ARTISTS_DIM', 'TIME_DIM', 'USER_LEVELS_DIM']

/** Times travel as milliseconds, which no output format cuts short. */
const READERS = {
  VARCHAR: { decode: String },
  NUMBER: { decode: (text) => plain(BigInt(text)) },
  FLOAT: { decode: Number },
  TIMESTAMP_NTZ: { select: (column) => `DATE_PART(EPOCH_MILLISECOND, ${column})`, decode: printed },
  TIME: {
    select: (column) => `DATEDIFF(MILLISECOND, '00:00:00'::TIME, ${column})`,
    decode: (ms) => printed(ms).slice(11),
  },
}

/** Every cell of the star schema, in the form in which `readWarehouse` gives DuckDB's. */
export async function readSnowflake(session, settings) {
  const { database, schema } = namesOf(settings)
  const tables = {}
  for (const table of TABLES) tables[table] = await readTable(session, `"${database}"."${schema}".${table}`)
  return tables
}

const readersByTable = new Map()

async function readTable(session, table) {
  if (!readersByTable.has(table)) {
    const columns = await session.execute(`DESCRIBE TABLE ${table}`)
    readersByTable.set(
      table,
      Object.fromEntries(columns.map(({ NAME, TYPE }) => [NAME, READERS[TYPE.split('(')[0]]])),
    )
  }
  const readers = readersByTable.get(table)
  const list = Object.entries(readers).map(
    ([name, { select = String }]) => `${select(`T."${name}"`)} AS "${name}"`,
  )
  const rows = await session.execute(`SELECT ${list.join(', ')} FROM ${table} AS T`)
  return sorted(
    rows.map((row) => mapValues(row, (cell, name) => (cell === null ? null : readers[name].decode(cell)))),
  )
}
