import { isOwnerAlive, thisProcess } from '../../cli/run/owner.ts'
import { describeOwner } from '../../shared/lake/lease.ts'
import { inProcess } from '../../shared/run/perform.ts'
import { type Host, runPipeline } from '../../shared/run/runner.ts'
import { type Clock, createPipeline } from '../../shared/steps/pipeline.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import type { Job } from '../support/contenders.ts'
import type { Network } from '../support/network.ts'

/** Runs the pipeline on this thread, one batch at a time, so that every request crosses the network. */
export async function runOver(
  network: Network,
  { raw, lake, layout }: Job,
  clock: Clock = Date,
): Promise<void> {
  const pipeline = createPipeline({
    clock,
    raw: network.to(new FolderStore(raw)),
    lake: network.to(new FolderStore(lake)),
  })
  await runPipeline(pipeline, { ...SOLE_OWNER, ...inProcess(pipeline) }, { songsLayout: layout })
}

/** The benchmark has its lakes to itself. */
export const SOLE_OWNER: Omit<Host, 'perform' | 'fanOut'> = {
  owner: thisProcess(),
  isAlive: isOwnerAlive,
  waitFor: (holder) => Promise.reject(new Error(`The lake is held by ${describeOwner(holder)}`)),
}
