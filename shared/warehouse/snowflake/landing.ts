import { randomUUID } from 'node:crypto'
import { sum } from '../../collections.ts'
import type { Schema } from '../../columns/schema.ts'
import { digest } from '../../digest.ts'
import type { DataFile } from '../../lake/files.ts'
import { findDifferences } from '../aggregates.ts'
import type { WarehouseTable } from '../tables.ts'
import { SnowflakeError } from './diagnosis.ts'
import { FILE_FORMAT, inLanding, STAGE, STAGE_FOLDER } from './objects.ts'
import type { ResultRow, Session } from './session.ts'
import type { SnowflakeNames } from './settings.ts'
import { identifier, literal } from './sql.ts'
import { landedValue, landingDefinitions } from './table-sql.ts'

/** Snowflake's limit on the list of files. */
const FILES_PER_COPY = 1000
/** Keeps one COPY short, since a load can pause only between two. */
const ROWS_PER_COPY = 20_000_000

/** Nothing else is ever dropped, whatever the landing schema holds. */
const OWN_TABLE = /^SPARKIFY_(DRAFT|LANDED)_[\dA-F]{20}$/

/** The full name of a table with exactly some files' rows, and whether that took a COPY. */
interface LandedTable {
  name: string
  copied: boolean
}

/** The files of each COPY. The same files always give the same batches. */
export function copyGroupsOf(files: readonly DataFile[]): DataFile[][] {
  const batches: DataFile[][] = []
  let rows = 0
  for (const file of files.filter((each) => each.rows > 0)) {
    const last = batches.at(-1)
    rows += file.rows
    if (last && last.length < FILES_PER_COPY && rows <= ROWS_PER_COPY) {
      last.push(file)
    } else {
      batches.push([file])
      rows = file.rows
    }
  }
  return batches
}

/**
 * The tables that files are copied into. Each group goes into a draft that no other loader knows, and only
 * once it is checked takes a name made from its files' keys. So a table of that name is always whole and never
 * changes, whoever made it: a later call picks it up, and loaders that overlap cannot double a row.
 */
export class Landing {
  readonly #session: Session
  readonly #names: SnowflakeNames
  /** Those that stood there at the start, and those made since. */
  readonly #tables: Set<string>

  static async open(session: Session, names: SnowflakeNames): Promise<Landing> {
    return new Landing(session, names, await listTables(session, names))
  }

  constructor(session: Session, names: SnowflakeNames, tables: string[] = []) {
    this.#session = session
    this.#names = names
    this.#tables = new Set(tables)
  }

  land(table: WarehouseTable, files: DataFile[]): Promise<LandedTable> {
    return this.landFiles(table.name, table.sourceSchema, files)
  }

  /** `label` says in an error what the files were for. */
  async landFiles(label: string, schema: Schema, files: DataFile[]): Promise<LandedTable> {
    const columns = landingDefinitions(schema).join(', ')
    const landed = ownName('LANDED', JSON.stringify([columns, files.map(({ key }) => key)]))
    const name = inLanding(this.#names, landed)
    if (this.#tables.has(landed)) return { name, copied: false }

    const draft = ownName('DRAFT', randomUUID())
    this.#tables.add(draft)
    await this.#session.execute(
      `CREATE TRANSIENT TABLE ${inLanding(this.#names, draft)} (${columns}) DATA_RETENTION_TIME_IN_DAYS = 0`,
    )
    await this.#copy(label, files, draft)
    await this.#compare(label, schema, files, draft)
    await this.#seal(draft, landed)
    return { name, copied: true }
  }

  async dropAll(): Promise<void> {
    for (const table of this.#tables) {
      await this.#session.execute(`DROP TABLE IF EXISTS ${inLanding(this.#names, table)}`)
      this.#tables.delete(table)
    }
  }

  async #copy(label: string, files: DataFile[], draft: string): Promise<void> {
    const paths = files.map(({ key }) => literal(key.slice(STAGE_FOLDER.length)))
    const results = await this.#session.execute(
      `COPY INTO ${inLanding(this.#names, draft)} FROM @${inLanding(this.#names, STAGE)} ` +
        `FILES = (${paths.join(', ')}) ` +
        `FILE_FORMAT = (FORMAT_NAME = ${literal(inLanding(this.#names, FILE_FORMAT))}) ` +
        'MATCH_BY_COLUMN_NAME = CASE_INSENSITIVE ON_ERROR = ABORT_STATEMENT FORCE = TRUE',
    )
    const loaded = results.filter((result) => result.STATUS === 'LOADED')
    const rows = sum(loaded, (result) => Number(result.ROWS_LOADED))
    const expected = sum(files, (file) => file.rows)
    if (loaded.length === files.length && rows === expected) return
    throw new SnowflakeError(
      `Snowflake copied ${rows} rows from ${loaded.length} files for ${label}, where the lake has ${expected} ` +
        `in ${files.length}, so the tables were left as they were. Run \`sparkify snowflake check\`, or rebuild the lake.`,
    )
  }

  async #compare(label: string, schema: Schema, files: DataFile[], draft: string): Promise<void> {
    const select = async (list: string): Promise<ResultRow | undefined> =>
      (await this.#session.execute(`SELECT ${list} FROM ${inLanding(this.#names, draft)} AS LANDED`))[0]
    const differences = await findDifferences({ label, schema, files, sqlFor: landedValue, select })
    if (differences) throw new SnowflakeError(`${differences} Run \`sparkify snowflake check\`.`)
  }

  async #seal(draft: string, landed: string): Promise<void> {
    try {
      await this.#session.execute(
        `ALTER TABLE ${inLanding(this.#names, draft)} RENAME TO ${inLanding(this.#names, landed)}`,
      )
      this.#tables.delete(draft)
    } catch (error) {
      // Another loader was first, and its table is as good as this one.
      if (!(await listTables(this.#session, this.#names)).includes(landed)) throw error
    }
    this.#tables.add(landed)
  }
}

function ownName(kind: 'DRAFT' | 'LANDED', content: string): string {
  return `SPARKIFY_${kind}_${digest(content).toUpperCase()}`
}

async function listTables(session: Session, { database, landingSchema }: SnowflakeNames): Promise<string[]> {
  // Without the limit, more tables than that are an error, and could never be dropped.
  const rows = await session.execute(
    `SHOW TERSE TABLES LIKE 'SPARKIFY%' IN SCHEMA ${identifier(database, landingSchema)} LIMIT 10000`,
  )
  return rows.map((row) => String(row.NAME)).filter((name) => OWN_TABLE.test(name))
}
