import { groupBy } from '../../collections.ts'
import { type AnyColumns, at, type Numbers, rowsWhere, takeRows } from '../../columns/columns.ts'
import { mapInParallel } from '../../concurrency.ts'
import type { Commit } from '../../lake/commit.ts'
import type { DataFile } from '../../lake/files.ts'
import { dotted, type Shard, shardName } from '../../lake/shards.ts'
import { buildTable } from '../../tables/build.ts'
import type { UserSummary } from '../../tables/records.ts'
import { type Dimension, isOfKind } from '../../tables/registry.ts'
import type { Catalog } from '../../tables/table.ts'
import type { Build } from './build.ts'

export type SomeDimensions = Partial<Commit['dimensions']>

/** Builds and writes one shard of some tables. Files that come out the same keep their keys. */
export async function writeDimensions(
  { writer, schemas, previous }: Build,
  shard: Shard,
  tables: readonly Dimension[],
  input: { summary: UserSummary } | { catalog: Catalog },
): Promise<SomeDimensions> {
  const written = await mapInParallel(tables, async (table) => {
    const schema = schemas.tables[table]
    const columns = buildTable(table, schema, input)
    const write = async (year: string, own: AnyColumns): Promise<[string, DataFile]> => {
      const place = dotted(year, shardName(shard))
      const name = place ? `${table}-${place}` : table
      return [place, await writer.table(name, schema, own, previous.dimensions[table][place])]
    }
    const files = isOfKind(table, 'song')
      ? await mapInParallel(
          groupBy(rowsWhere(columns), (row) => at(columns.year as Numbers, row)),
          ([year, rows]) => write(String(year), takeRows(schema, columns, rows)),
        )
      : [await write('', columns)]
    return [table, Object.fromEntries(files)]
  })
  return Object.fromEntries(written)
}

/** Takes the files of every shard. */
export function joinDimensions(shards: readonly SomeDimensions[]): SomeDimensions {
  const joined: SomeDimensions = {}
  for (const [table, files] of shards.flatMap(Object.entries)) {
    joined[table as Dimension] = Object.assign(joined[table as Dimension] ?? {}, files)
  }
  return joined
}
