import { groupBy } from '../../collections.ts'
import type { Columns, Texts } from '../../columns/columns.ts'
import { at, keepRows, rowsWhere, takeRows, withoutUnusedTexts } from '../../columns/columns.ts'
import type { Schema } from '../../columns/schema.ts'
import { mapInParallel } from '../../concurrency.ts'
import type { DataFile } from '../../lake/files.ts'
import { type Shard, shardsOfRows } from '../../lake/shards.ts'
import { listWork, workWriter } from '../../lake/work.ts'
import type { Build } from './build.ts'

// Rows reach their shards in two fan-outs. Each batch of the first cuts some rows into pieces, and each of the
// second reads its own shard's pieces. So every row is read twice, however many shards there are.

type PieceKind = 'records' | 'news' | 'users'

export async function writePieces<S extends Schema>(
  { lake, run }: Build,
  { kind, batch }: { kind: PieceKind; batch: number },
  schema: S,
  rows: Columns<S>,
  { by, count }: { by: Texts; count: number },
): Promise<void> {
  const shards = shardsOfRows(by, count)
  await mapInParallel(
    groupBy(rowsWhere(rows), (row) => at(shards, row)),
    ([index, own]) =>
      workWriter(lake, run.id, `${kind}-pieces/${index}`).columns(
        `${batch}-${own.length}`,
        schema,
        takeRows(schema, rows, own),
      ),
  )
}

/** One shard's pieces, by the batch that wrote each. A listing finds a thousand of them in one request. */
export async function listPieces(
  { lake, run }: Build,
  kind: PieceKind,
  index: number,
): Promise<Map<number, DataFile>> {
  const keys = await listWork(lake, `${run.id}/${kind}-pieces/${index}/`)
  const pieces = keys.map((key): [number, DataFile] => {
    const [, batch, rows] = key.match(/(\d+)-(\d+)\.[^/]*$/) ?? []
    return [Number(batch), { key, rows: Number(rows) }]
  })
  return new Map(pieces.sort(([a], [b]) => a - b))
}

/** For a file that was written when there were `from` shards: only the rows of this one. */
export function narrow<S extends Schema>(
  schema: S,
  rows: Columns<S>,
  { by, from, to }: { by: Texts; from: number; to: Shard },
): Columns<S> {
  if (from >= to.count) return rows
  const shards = shardsOfRows(by, to.count)
  const own = keepRows(schema, rows, (row) => shards[row] === to.index)
  return withoutUnusedTexts(schema, own)
}
