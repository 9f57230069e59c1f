import { rmSync } from 'node:fs'
import { count } from '../../cli/output/text.ts'
import type { SongsLayout } from '../../shared/lake/settings.ts'
import { runIsolated, type Usages } from '../steps/isolated.ts'
import { type Bench, newFolder } from '../support/bench.ts'
import { type DataSet, describeSet, generated, MILLION } from '../support/data.ts'
import type { Usage } from '../support/measure.ts'
import { atMost, barTable, megabytes, seconds, table } from '../support/report.ts'

const LAMBDA_MEGABYTES = 3008
const STEP_MEGABYTES = 2048
const HALF_THE_TIMEOUT_SECONDS = 450
/** V8 paces its collections by the heap's limit, which would otherwise follow this machine's memory. */
const HEAP_FLAGS = [`--max-old-space-size=${Math.floor(0.9 * LAMBDA_MEGABYTES)}`]

const BIG_DAY: DataSet = { ...MILLION, events: 10_000_000, users: 250_000, days: 1, variant: 'userPerEvent' }
/** The events nearly fill one slice, so that the biggest slice meets the biggest catalog. */
const BIG_CATALOG: DataSet = { ...MILLION, events: 490_000, songs: 5_000_000, days: 1 }

export function bigDay(bench: Bench): Promise<string[]> {
  return stepByStep(bench, BIG_DAY, ['year'])
}

export function bigCatalog(bench: Bench): Promise<string[]> {
  return stepByStep(bench, BIG_CATALOG, ['year', 'artist'])
}

/** Builds a lake in the first layout, and switches it to each further one. */
async function stepByStep(bench: Bench, set: DataSet, layouts: SongsLayout[]): Promise<string[]> {
  const folders = { raw: await generated(bench, set), lake: newFolder(bench) }
  const blocks = [`${describeSet(bench, set)}. Each step or batch has a process of its own.`]
  for (const layout of layouts) {
    const { usages, summary } = await runIsolated({ ...folders, layout }, HEAP_FLAGS)
    const { users, songs } = summary.tables
    blocks.push(
      `${count(users, 'user')}, and ${count(songs, 'song')} by ${layout}:`,
      ...describeSteps(usages),
    )
  }
  rmSync(folders.lake, { recursive: true })
  return blocks
}

function describeSteps(usages: Usages): string[] {
  const rows = [...usages].map(([step, calls]) => [
    step,
    count(calls.length),
    seconds(most(calls, 'seconds')),
    megabytes(most(calls, 'megabytes')),
  ])
  const all = [...usages.values()].flat()
  return [
    table(['Step', 'Calls measured', 'Longest', 'Peak memory'], rows),
    barTable(
      atMost('Longest step', most(all, 'seconds'), HALF_THE_TIMEOUT_SECONDS, seconds),
      atMost('Peak memory', most(all, 'megabytes'), STEP_MEGABYTES, megabytes),
    ),
  ]
}

function most(usages: Usage[], figure: keyof Usage): number {
  return Math.max(...usages.map((usage) => usage[figure]))
}
