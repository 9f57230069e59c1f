import { availableParallelism } from 'node:os'
import { append } from '../../shared/collections.ts'
import { mapInParallel } from '../../shared/concurrency.ts'
import { type Host, runPipeline } from '../../shared/run/runner.ts'
import type { RunSummary } from '../../shared/run/summary.ts'
import type { WorkerReport } from '../../shared/steps/batches.ts'
import { createPipeline } from '../../shared/steps/pipeline.ts'
import type { Run } from '../../shared/steps/run.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import type { Job } from '../support/contenders.ts'
import { measure, type Usage } from '../support/measure.ts'
import { fromRoot } from '../support/paths.ts'
import { SOLE_OWNER } from './in-process.ts'
import type { Invocation } from './invocation.ts'

/** No step reads what `writeTables` writes, so a sample can stand for its hundreds of batches. */
const SAMPLED_WRITES = 8

/**
 * A run as the state machine makes it: each step or batch has a new process, one for each core at a time.
 * Answers with what each of those used.
 */
export async function runIsolated(
  { raw, lake, layout }: Job,
  nodeFlags: string[] = [],
): Promise<{ summary: RunSummary; usages: Usages }> {
  const usages: Usages = new Map()
  async function invoke(step: Invocation['step'], run: Run, batch = 0): Promise<unknown> {
    const invocation: Invocation = { raw, lake, run, step, batch }
    const args = [...nodeFlags, fromRoot('dist/bench/steps/invocation.js'), JSON.stringify(invocation)]
    const { stdout, ...usage } = await measure({ command: process.execPath, args })
    append(usages, step, usage)
    return JSON.parse(stdout)
  }
  const host: Host = {
    ...SOLE_OWNER,
    perform: ({ step }, run) => invoke(step, run),
    async fanOut({ fanOut }, run, batches): Promise<WorkerReport[]> {
      const stride = fanOut === 'writeTables' ? Math.ceil(batches / SAMPLED_WRITES) : 1
      const taken = [...Array(batches).keys()].filter((batch) => batch % stride === 0)
      await mapInParallel(taken, (batch) => invoke(fanOut, run, batch), availableParallelism())
      return []
    },
  }
  const pipeline = createPipeline({ raw: new FolderStore(raw), lake: new FolderStore(lake) })
  return { summary: await runPipeline(pipeline, host, { songsLayout: layout }), usages }
}

export type Usages = Map<Invocation['step'], Usage[]>
