import { appendFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { count } from '../../cli/output/text.ts'
import { runIsolated } from '../steps/isolated.ts'
import { countRows } from '../support/agreement.ts'
import { type Bench, newFolder, scaled } from '../support/bench.ts'
import { build, pipeline } from '../support/contenders.ts'
import { busyDay, generated, TEN_MILLION, workingCopy } from '../support/data.ts'
import type { Timing, Usage } from '../support/measure.ts'
import { atMost, barTable, megabytes, timingTable } from '../support/report.ts'
import { logsIn } from '../support/uploads.ts'

const FILE_BYTES = 2 * 2 ** 30

export async function bigFile(bench: Bench): Promise<string[]> {
  const job = { raw: newFolder(bench), lake: newFolder(bench), layout: 'year' } as const
  const logs = logsIn(await generated(bench, TEN_MILLION))
  const { bytes, lines } = joinLogs(logs, join(job.raw, 'log_data'), scaled(bench, FILE_BYTES))

  const { summary, usages } = await runIsolated(job)
  for (const folder of [job.raw, job.lake]) rmSync(folder, { recursive: true })
  if (summary.records.read !== lines || summary.records.rejected > 0) {
    throw new Error(
      `The file has ${lines} events, but normalizing it gave ${JSON.stringify(summary.records)}`,
    )
  }
  const [usage] = usages.get('normalizeBatches') as [Usage]
  return [
    `One log file of ${megabytes(bytes / 2 ** 20)}, with ${count(lines, 'event')}.`,
    timingTable({ Normalizing: { ...usage, runs: 1 } }),
    barTable(atMost('Peak memory', usage.megabytes, 512, megabytes)),
  ]
}

export async function outOfOrder(bench: Bench): Promise<string[]> {
  const [small, large] = [await buildOutOfOrder(bench, 900_000), await buildOutOfOrder(bench, 9_000_000)]
  return [
    'A day in one file, whose events are in no order of time.',
    timingTable({ [small.title]: small, [large.title]: large }),
    barTable(atMost('CPU time against a tenth of the events', large.cpuSeconds / small.cpuSeconds, 12)),
  ]
}

async function buildOutOfOrder(bench: Bench, events: number): Promise<Timing & { title: string }> {
  // Few songs, since a cost that both sizes share would flatter the ratio.
  const set = await generated(bench, { ...busyDay(events), songs: 1000, variant: 'outOfOrder' })
  const raw = workingCopy(bench, set)
  rmSync(join(raw, 'log_data'), { recursive: true })
  const { lines } = joinLogs(logsIn(set), join(raw, 'log_data'), Number.POSITIVE_INFINITY)
  const { lake, timing } = await build(bench, pipeline, { raw, layout: 'year' }, bench.slowRepeats)
  const rows = (await countRows(lake, 'songplays')) + (await countRows(lake, 'activity'))
  if (rows !== lines) throw new Error(`The file has ${lines} events, but the tables have ${rows}.`)
  for (const folder of [raw, lake]) rmSync(folder, { recursive: true })
  return { ...timing, title: count(lines, 'event') }
}

function joinLogs(logs: string[], folder: string, wantedBytes: number): { bytes: number; lines: number } {
  const joined = { bytes: 0, lines: 0 }
  mkdirSync(folder)
  for (const log of logs) {
    if (joined.bytes >= wantedBytes) break
    const content = readFileSync(log)
    appendFileSync(join(folder, 'events.json'), content)
    joined.bytes += content.length
    joined.lines += content.toString('latin1').split('\n').length - 1
  }
  return joined
}
