import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { warehousePath } from '../../cli/warehouse-path.ts'
import { checkAgreement } from '../support/agreement.ts'
import type { Bench } from '../support/bench.ts'
import {
  type Build,
  build,
  buildInTurn,
  duckDb,
  type Job,
  pipeline,
  spark,
  sparkify,
} from '../support/contenders.ts'
import { describeSet, filesBelow, MILLION, realData, sizeOf } from '../support/data.ts'
import { millionBuilds } from '../support/lakes.ts'
import { measure, repeat, type Timing } from '../support/measure.ts'
import { atLeast, atMost, type Bar, barTable, bytes, table, timingTable } from '../support/report.ts'

export async function realSet(bench: Bench): Promise<string[]> {
  const raw = realData(bench)
  if (!raw) return ['Skipped: set SPARKIFY_DATA to a folder with full.tar.gz.']
  const input = { raw, layout: 'artist' } as const

  const { pipeline: ours, duckDb: theirs } = await buildInTurn(bench, { pipeline, duckDb }, input)
  const byDuckDb = await agreeing(ours, theirs)
  const bySpark = await againstSpark(bench, ours, 10)
  return [
    'The full real set, with songs by year and artist. The outputs agree.',
    timingTable({ Sparkify: ours.timing, DuckDB: byDuckDb, ...bySpark.timings }),
    barTable(...bySpark.bars, atLeast('Speed against DuckDB', byDuckDb.seconds / ours.timing.seconds, 1)),
  ]
}

export async function million(bench: Bench): Promise<string[]> {
  const { pipeline: ours, duckDb: theirs } = await millionBuilds(bench)
  const byDuckDb = await agreeing(ours, theirs)
  const bySpark = await againstSpark(bench, ours, 2)
  const load = await loadWarehouse(bench, ours)
  return [
    `${describeSet(bench, MILLION)} by year. The outputs agree.`,
    timingTable({
      Sparkify: ours.timing,
      DuckDB: byDuckDb,
      ...bySpark.timings,
      'Loading the warehouse': load,
    }),
    sizeTable(ours.lake, theirs.lake),
    barTable(
      ...bySpark.bars,
      atMost('Time against DuckDB', ours.timing.seconds / byDuckDb.seconds, 1.3),
      atMost('Loading the warehouse against building the lake', load.seconds / ours.timing.seconds, 0.3),
    ),
  ]
}

function sizeTable(ours: string, byDuckDb: string): string {
  const sizeIn = (folder: string): string => bytes(sizeOf(filesBelow(folder)))
  const parts = ['staged', 'data', 'tables'].map((name) => [`Its ${name}/`, sizeIn(join(ours, name))])
  return table(['Files', 'Size'], [['The lake', sizeIn(ours)], ...parts, ["DuckDB's", sizeIn(byDuckDb)]])
}

async function againstSpark(
  bench: Bench,
  ours: Build,
  speed: number,
): Promise<{ timings: Record<string, Timing>; bars: Bar[] }> {
  if (!bench.spark) return { timings: {}, bars: [] }
  const timing = await agreeing(ours, await build(bench, spark, ours, bench.slowRepeats))
  return {
    timings: { Spark: timing },
    bars: [atLeast('Speed against Spark', timing.seconds / ours.timing.seconds, speed)],
  }
}

/** A peer's timing counts only if it built the same tables. */
async function agreeing(ours: Build, theirs: Build): Promise<Timing> {
  await checkAgreement(ours.lake, theirs.lake)
  return theirs.timing
}

/** The lake is up to date, so all that a run has left to do is to fill a new warehouse. */
function loadWarehouse(bench: Bench, { raw, lake }: Job): Promise<Timing> {
  return repeat(bench.repeats, () =>
    measure(sparkify('run', raw, '--out', lake)).finally(() => rmSync(warehousePath(lake), { force: true })),
  )
}
