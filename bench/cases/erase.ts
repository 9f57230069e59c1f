import { quotedString } from '@duckdb/node-api'
import { count } from '../../cli/output/text.ts'
import { TABLES } from '../../shared/tables/all.ts'
import { TABLE_NAMES } from '../../shared/tables/registry.ts'
import { countRows, tableIn } from '../support/agreement.ts'
import type { Bench } from '../support/bench.ts'
import { sparkify } from '../support/contenders.ts'
import { describeSet, TEN_MILLION } from '../support/data.ts'
import { query } from '../support/database.ts'
import { tenMillionLake } from '../support/lakes.ts'
import { measure, repeat } from '../support/measure.ts'
import { atMost, barTable, timingTable } from '../support/report.ts'

const PERSONAL_TABLES = TABLE_NAMES.filter((table) => 'user_id' in TABLES[table].columns)

export async function erase(bench: Bench): Promise<string[]> {
  const { lake, timing: built } = await tenMillionLake(bench)
  const { id, plays, days } = await medianListener(lake)
  const isOther = `user_id IS DISTINCT FROM ${quotedString(id)}`
  const others = await Promise.all(PERSONAL_TABLES.map((table) => countRows(lake, table, isOther)))

  const timing = await repeat(1, () =>
    measure(sparkify('erase', '--out', lake, '--user', id, '--warehouse', 'none')),
  )
  for (const [i, table] of PERSONAL_TABLES.entries()) {
    const left = [await countRows(lake, table), await countRows(lake, table, isOther)]
    if (left.some((rows) => rows !== others[i])) {
      throw new Error(
        `Other users had ${others[i]} rows in ${table}. Now it has ${left[0]}, of which ${left[1]} are theirs.`,
      )
    }
  }
  return [
    `${describeSet(bench, TEN_MILLION)}. The median listener has ${count(plays, 'play')} on ${count(days, 'day')}.`,
    timingTable({ 'Erasing that user': timing, 'Building the lake': built }),
    barTable(atMost('Time against building the lake', timing.seconds / built.seconds, 1)),
  ]
}

interface Listener {
  id: string
  plays: number
  days: number
}

async function medianListener(lake: string): Promise<Listener> {
  const listeners = await query<Listener>(`
    SELECT user_id AS id, count(*)::INT AS plays, count(DISTINCT epoch_ms(start_time) // 86400000)::INT AS days
    FROM ${tableIn(lake, 'songplays')} WHERE user_id IS NOT NULL GROUP BY id ORDER BY plays, id`)
  return listeners[Math.floor(listeners.length / 2)] as Listener
}
