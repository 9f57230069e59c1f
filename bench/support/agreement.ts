import { join } from 'node:path'
import { quotedString } from '@duckdb/node-api'
import { TABLES } from '../../shared/tables/all.ts'
import { isDayTable, TABLE_NAMES } from '../../shared/tables/registry.ts'
import { query } from './database.ts'

/** The rows of a published table, with the columns that stand in its paths. */
export function tableIn(lake: string, table: string): string {
  return `read_parquet(${quotedString(join(lake, 'tables', table, '**/*.parquet'))}, hive_partitioning = true)`
}

/** Throws unless both lakes hold the same rows, equally often. A peer numbers its events in its own way. */
export async function checkAgreement(ours: string, theirs: string, { withIds = false } = {}): Promise<void> {
  for (const table of TABLE_NAMES) {
    const stored = Object.entries(TABLES[table].columns).flatMap(([name, { type }]) =>
      type === 'id' && !withIds ? [] : name,
    )
    const columns = (isDayTable(table) ? [...stored, 'year', 'month'] : stored).join()
    const both = `(SELECT ${columns}, true AS is_ours FROM ${tableIn(ours, table)}
      UNION ALL SELECT ${columns}, false FROM ${tableIn(theirs, table)})`
    // Summing hashes takes no memory, where grouping millions of rows takes gigabytes.
    const [sums] = await query<{ agree: boolean }>(`
      SELECT coalesce(sum(hash(${columns})::HUGEINT * if(is_ours, 1, -1)), 0) = 0 AS agree FROM ${both}`)
    if (sums?.agree) continue
    const rows = await query(`
      SELECT ${columns}, count_if(is_ours) AS ours, count_if(NOT is_ours) AS theirs FROM ${both}
      GROUP BY ${columns} HAVING ours <> theirs LIMIT 5`)
    throw new Error(`The outputs disagree on ${table}:\n${rows.map((row) => JSON.stringify(row)).join('\n')}`)
  }
}

export async function countRows(lake: string, table: string, condition = 'true'): Promise<number> {
  const [counted] = await query<{ rows: string }>(
    `SELECT count(*) AS rows FROM ${tableIn(lake, table)} WHERE ${condition}`,
  )
  return Number(counted?.rows)
}
