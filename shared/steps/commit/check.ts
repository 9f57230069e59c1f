import { pick, type Schema } from '../../columns/schema.ts'
import { AuditError } from '../../errors.ts'
import { SONG } from '../../tables/records.ts'
import { describeTable, type TableName } from '../../tables/registry.ts'

// What the audits of slices and of shards have in common.

export const SONG_KEYS = pick(SONG, 'song_id', 'artist_id')

export function auditedColumns(table: TableName, extra: readonly string[] = []): Schema {
  const { columns, key, references = {} } = describeTable(table)
  return pick<Schema, string>(columns, ...key, ...Object.keys(references), ...extra)
}

/** The value stays out of the message, which is logged. */
export function unresolved(table: TableName, column: string, target: TableName): string {
  return `${table} has a ${column} with no row in ${target}`
}

export function check(holds: boolean, problem: string): void {
  if (!holds) fail(problem)
}

export function fail(problem: string): never {
  throw new AuditError(`The audit failed, so nothing was committed: ${problem}. A rebuild may repair this.`)
}
