import type { Span } from '../calendar.ts'
import { chunks } from '../collections.ts'
import type { TableFile } from '../lake/changes.ts'
import { hashCondition, hashesOf, WHOLE } from '../lake/shards.ts'
import type { Statement } from './statement.ts'
import type { WarehouseTable } from './tables.ts'

const REGIONS_PER_DELETE = 200

/** The rows of one lake file, or of some neighbours, as a warehouse can tell them from all others. */
export interface Region {
  /** Of the table's `spanColumn`, if it has one. */
  span: Span | null
  /** Of its `shardColumn`. */
  hashes: Span
}

/** With neighbours joined, so that a month of days, or all shards of a year, are one condition. */
export function regionsOf(files: readonly TableFile[]): Region[] | 'all' {
  const sorted = files
    .map(({ span, shard }) => ({ span, hashes: hashesOf(shard) }))
    .sort((a, b) => (a.span?.start ?? 0) - (b.span?.start ?? 0) || a.hashes.start - b.hashes.start)
  const regions = joinedAlong(joinedAlong(sorted, 'hashes', 'span'), 'span', 'hashes')
  return regions.some(({ span, hashes }) => !span && isSame(hashes, hashesOf(WHOLE))) ? 'all' : regions
}

/** The shortest that holds them all. */
export function spanOf(files: readonly TableFile[]): Span | undefined {
  const [first, ...rest] = files.flatMap(({ span }) => span ?? [])
  return (
    first &&
    rest.reduce((a, b) => ({ start: Math.min(a.start, b.start), end: Math.max(a.end, b.end) }), first)
  )
}

/** The rows of a query but those whose key the target has in a span. `instant` gives the SQL for epoch milliseconds. */
export function withoutHeld(
  query: string,
  target: string,
  { table, held }: { table: WarehouseTable; held?: Span },
  instant: (milliseconds: number) => string,
): string {
  if (!held) return query
  const [key, time] = [`"${table.keyColumn?.name}"`, `HELD."${table.spanColumn?.name}"`]
  const isHeld = `HELD.${key} = OFFERED.${key} AND ${time} >= ${instant(held.start)} AND ${time} < ${instant(held.end)}`
  return `SELECT * FROM (${query}) AS OFFERED WHERE NOT EXISTS (SELECT 1 FROM ${target} AS HELD WHERE ${isHeld})`
}

/** `instant` is the warehouse's SQL for the timestamp whose epoch milliseconds are bound to `?`. */
export function deletions(
  target: string,
  table: WarehouseTable,
  regions: Region[],
  instant: string,
): Statement[] {
  const { spanColumn, shardColumn } = table
  const bound = spanColumn?.type === 'timestamp' ? instant : '?'
  const [spanned, hashed] = [`"${spanColumn?.name}"`, `"${shardColumn?.name}"`]
  const conditionOf = ({ span, hashes }: Region): Statement => {
    const inSpan: Statement | null = span && [
      `${spanned} >= ${bound} AND ${spanned} < ${bound}`,
      [span.start, span.end],
    ]
    return joined(
      [inSpan, hashCondition(hashed, hashes)].filter((each) => each !== null),
      'AND',
    )
  }
  return chunks(regions, REGIONS_PER_DELETE).map((some) => {
    const [condition, binds] = joined(some.map(conditionOf), 'OR')
    return [`DELETE FROM ${target} WHERE ${condition}`, binds]
  })
}

function joined(conditions: readonly Statement[], operator: string): Statement {
  const parts = conditions.map(([sql]) => (conditions.length > 1 ? `(${sql})` : sql))
  return [parts.join(` ${operator} `), conditions.flatMap(([, binds]) => binds)]
}

function joinedAlong(regions: readonly Region[], along: keyof Region, across: keyof Region): Region[] {
  const result: Region[] = []
  for (const region of regions) {
    const last = result.at(-1)
    const [before, next] = [last?.[along], region[along]]
    if (last && before && next?.start === before.end && isSame(last[across], region[across])) {
      last[along] = { start: before.start, end: next.end }
    } else result.push({ ...region })
  }
  return result
}

function isSame(a: Span | null, b: Span | null): boolean {
  return a?.start === b?.start && a?.end === b?.end
}
