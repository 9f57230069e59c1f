import { isDeepStrictEqual } from 'node:util'
import { allOf } from '../../concurrency.ts'
import { PipelineError } from '../../errors.ts'
import type { Commit } from '../../lake/commit.ts'
import { postReceipt } from '../../lake/inbox.ts'
import { BatchWriter, WorkFile } from '../../lake/work.ts'
import { surveyRawRoot } from '../../raw/survey.ts'
import { RAW_KINDS, type RawKind } from '../../tables/records.ts'
import type { BatchResult } from '../batches.ts'
import type { Pipeline } from '../pipeline.ts'
import { baseCommit } from '../plan/base-commit.ts'
import { holdLease, type Run } from '../run.ts'
import { compareWithSources, guardRemovals, type Verdict } from './compare-sources.ts'
import { describeUnread, normalize } from './normalize.ts'
import type { RawFile } from './raw-file.ts'

const FILES_TO_READ = new WorkFile<RawFile[]>('files')

export interface Resynced extends Record<Verdict, number> {
  batches: number
  warnings: string[]
}

/** Compares the raw files with the commit's sources, and batches those that have to be read. */
export async function resync(pipeline: Pipeline, run: Run): Promise<Resynced> {
  const { lake, limits } = pipeline
  const { request } = run
  const head = await holdLease(pipeline, run)
  const { commit } = await baseCommit(pipeline, head, request)
  const unknown = await guardRemovals(pipeline, commit, request)

  const counts = { changed: 0, unchanged: 0, skipped: 0, missing: 0 }
  const found = new Set<RawKind>()
  const toRead = new BatchWriter(lake, run.id, FILES_TO_READ)
  const gone: string[] = []
  let outOfReach = 0
  const comparison = compareWithSources(pipeline, commit, head.settings, request)
  for await (const { key, kind, size, hasOtherRules, verdict } of comparison) {
    counts[verdict]++
    if (verdict === 'missing' && hasOtherRules && !request.prune && !request.forget?.includes(key))
      outOfReach++
    if (kind && verdict !== 'missing') found.add(kind)
    if (verdict === 'changed') {
      await toRead.add({ key, size }, Math.max(1 / limits.batchFiles, size / limits.batchBytes))
    } else if (verdict === 'missing' && request.prune && gone.push(key) === limits.batchFiles) {
      await postMissing(pipeline, gone.splice(0))
    }
  }
  await postMissing(pipeline, gone)
  const warnings = [(await explainLack(pipeline, commit, found)) ?? [], unknown ?? []].flat()
  if (outOfReach > 0 && !isDeepStrictEqual(commit.settings.rules, head.settings.rules)) {
    warnings.push(
      `The new rules do not reach ${outOfReach} of the raw files, which are gone. Their rows stay as they were read.`,
    )
  }
  return { ...counts, batches: await toRead.finish(), warnings }
}

/** Normalizes one of the batches that `resync` made. */
export async function normalizeBatch(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const list = FILES_TO_READ.batch(batch)
  const [{ settings }, files] = await allOf(holdLease(pipeline, run), list.read(pipeline.lake, run.id))
  const { unread, gone, deferred } = await normalize(pipeline, files, {
    reread: run.request.rebuild,
    settings,
  })
  if (deferred.length > 0) await list.write(pipeline.lake, run.id, deferred)
  return { unread: unread.map(describeUnread), gone, isUnfinished: deferred.length > 0 }
}

async function postMissing({ lake, newId }: Pipeline, missing: string[]): Promise<void> {
  if (missing.length > 0) await postReceipt(lake, { id: newId(), missing })
}

/** A new bucket is empty, and an old lake's files may all be archived. Finding nothing is a mistake otherwise. */
async function explainLack(
  { raw, folders, host }: Pipeline,
  commit: Commit,
  found: ReadonlySet<RawKind>,
): Promise<string | undefined> {
  const lacking = RAW_KINDS.filter((kind) => !found.has(kind))
  if (lacking.length === 0) return undefined
  const { message, isEmpty } = await surveyRawRoot(raw, folders, lacking, host)
  if (found.size === 0 && commit.sequence === 0 && !isEmpty) throw new PipelineError(message)
  return message
}
