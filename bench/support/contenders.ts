import { execFileSync } from 'node:child_process'
import { append } from '../../shared/collections.ts'
import type { SongsLayout } from '../../shared/lake/settings.ts'
import { checkAgreement } from './agreement.ts'
import { type Bench, newFolder } from './bench.ts'
import { installSpark } from './install-spark.ts'
import { measure, mediansOf, type Program, type Timing, type Usage } from './measure.ts'
import { fromRoot } from './paths.ts'

export interface Job {
  raw: string
  lake: string
  layout: SongsLayout
}

export type Contender = (job: Job) => Program

export interface Build extends Job {
  timing: Timing
}

export function sparkify(...args: string[]): Program {
  return { command: process.execPath, args: [fromRoot('dist/cli/main.js'), ...args] }
}

export function pipeline({ raw, lake, layout }: Job, ...flags: string[]): Program {
  return sparkify(
    'run',
    raw,
    '--out',
    lake,
    '--songs-layout',
    layout,
    '--warehouse',
    'none',
    '--json',
    ...flags,
  )
}

export function duckDb({ raw, lake, layout }: Job): Program {
  return { command: process.execPath, args: [fromRoot('dist/bench/peers/duckdb.js'), raw, lake, layout] }
}

export function spark({ raw, lake, layout }: Job): Program {
  const python = installSpark()
  return {
    command: python,
    args: [fromRoot('bench/peers/spark.py'), raw, lake, layout],
    env: { PYSPARK_PYTHON: python, SPARK_LOCAL_IP: '127.0.0.1', SPARK_LOCAL_HOSTNAME: 'localhost' },
  }
}

/**
 * Has each contender build a lake from nothing several times, and returns their last. They take turns, so that
 * a slow spell of the machine falls on all alike. No lake is deleted meanwhile, which would slow the next run.
 */
export async function buildInTurn<Name extends string>(
  bench: Bench,
  contenders: Record<Name, Contender>,
  { raw, layout }: Omit<Job, 'lake'>,
  runs = bench.repeats,
): Promise<Record<Name, Build>> {
  const usages = new Map<string, Usage[]>()
  const builds: Record<string, Build> = {}
  for (let run = 0; run < runs; run++) {
    for (const [name, contender] of Object.entries<Contender>(contenders)) {
      const job = { raw, layout, lake: newFolder(bench) }
      // Or this run would wait for the disk on behalf of the last, which may not have flushed its output.
      execFileSync('sync')
      append(usages, name, await measure(contender(job)))
      builds[name] = { ...job, timing: mediansOf(usages.get(name) ?? []) }
    }
  }
  return builds as Record<Name, Build>
}

export async function build(
  bench: Bench,
  contender: Contender,
  job: Omit<Job, 'lake'>,
  runs: number,
): Promise<Build> {
  return (await buildInTurn(bench, { contender }, job, runs)).contender
}

/** Throws unless a lake that grew has the rows, and the ids, of one that is built from its raw files at once. */
export async function checkAgainstFreshBuild(bench: Bench, job: Job): Promise<void> {
  const lake = newFolder(bench)
  await measure(pipeline({ ...job, lake }))
  await checkAgreement(job.lake, lake, { withIds: true })
}
