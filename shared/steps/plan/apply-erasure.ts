import { collect } from '../../collections.ts'
import { mapInParallel } from '../../concurrency.ts'
import { type Commit, type Rejects, rejectsOf } from '../../lake/commit.ts'
import { type ErasedUsers, listRevisionIn } from '../../lake/erased-users.ts'
import type { Receipt } from '../../lake/inbox.ts'
import { readRejections, redact, writeRejections } from '../../lake/rejects.ts'
import type { Pipeline } from '../pipeline.ts'
import { dataWriter, type Run } from '../run.ts'
import type { Plan } from '../work-files.ts'

/** Where a run must look for erased users' rows. A normalizer that began before an erasure did not know of it. */
export function erasureScope(list: ErasedUsers, base: Commit, receipts: readonly Receipt[]): Plan['erases'] {
  if (list.lastErasure > (base.erasedUsers?.lastErasure ?? 0)) return 'everywhere'
  return receipts.some((receipt) => isStagedBefore(receipt, list.lastErasure)) ? 'in new parts' : null
}

/** Whether it has files that were staged with an older list of erased users than this revision. */
export function isStagedBefore({ id, readings }: Receipt, revision: number): boolean {
  return readings.length > 0 && listRevisionIn(id) < revision
}

/** Gives a draft its copy of the list and, if the run erases, takes the text out of its rejections. */
export async function applyErasure(
  pipeline: Pipeline,
  run: Run,
  list: ErasedUsers,
  { draft, erases, rewritesAll }: Pick<Plan, 'draft' | 'erases' | 'rewritesAll'>,
): Promise<Commit> {
  if (list.revision === 0) return draft
  const { lake, limits } = pipeline
  const writer = dataWriter(pipeline, run)
  const { revision, lastErasure, lastUndo } = list
  const hasCopy = draft.erasedUsers?.revision === revision && !rewritesAll
  const key = hasCopy ? (draft.erasedUsers?.key as string) : await writer.document('erased-users', list)
  const erasedUsers = { key, revision, lastErasure, lastUndo }
  if (!erases) return { ...draft, erasedUsers }

  const rejects = rejectsOf(lake, draft)
  const withText = (await collect(rejects.entries())).filter(([, { isRedacted }]) => !isRedacted)
  const redacted = await mapInParallel(
    withText,
    async ([file, { key, count }]): Promise<[string, Rejects]> => {
      const rejections = (await readRejections(lake, key)).map(redact)
      return [file, { key: await writeRejections(writer, rejections), count, isRedacted: true }]
    },
  )
  const target = { writer, name: 'rejects', pageBytes: limits.pageBytes }
  return { ...draft, erasedUsers, rejects: await rejects.update(new Map(redacted), target) }
}
