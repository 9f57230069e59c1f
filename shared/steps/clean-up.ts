import { DAY_MS } from '../calendar.ts'
import { hash32 } from '../columns/hash.ts'
import { allOf } from '../concurrency.ts'
import { nullIfDamaged } from '../errors.ts'
import { filesInSnapshots } from '../iceberg/garbage.ts'
import { LATE_WRITE_MS } from '../lake/checks.ts'
import type { Commit } from '../lake/commit.ts'
import { filesNamedIn, listCommits, readCommit, sequenceIn } from '../lake/commits.ts'
import { listRevisionIn } from '../lake/erased-users.ts'
import { isImmutableKey } from '../lake/files.ts'
import { cleanedBefore, type Erasure, type Head, ICEBERG, mustClear } from '../lake/head.ts'
import { instantIn } from '../lake/ids.ts'
import { listWaiting, oldestReceipt } from '../lake/inbox.ts'
import { updateAsHolder } from '../lake/lease.ts'
import { listWork } from '../lake/work.ts'
import type { ObjectInfo, Store } from '../storage/store.ts'
import type { Pipeline } from './pipeline.ts'
import { type HeldHead, holdLease, type Run } from './run.ts'

// Deleting the files that no kept commit names. Retention and erasure differ only in the commits that they keep,
// and in the files that they may touch. After an erasure this is called a sweep.

/** A clean-up lists the whole lake, so most runs skip it. */
const CLEAN_UPS_PER_RETENTION = 7
const KEYS_PER_DELETE = 1000

export interface CleanedUp {
  deleted: number
  /** How many of them a sweep deleted. `null` if none was owed. */
  swept: number | null
  /** Of a sweep, which its run must finish. What the retention leaves at the deadline, the next run takes up. */
  isUnfinished: boolean
}

interface Policy {
  /** Besides the current one. */
  keptCommits: AsyncIterable<string>
  mayDelete(file: ObjectInfo): boolean
  /** If not, it goes by hashes, since ten years are millions of keys and a collision only spares a file. */
  isExact: boolean
}

export async function cleanUp(pipeline: Pipeline, run: Run): Promise<CleanedUp> {
  const head = await holdLease(pipeline, run)
  const due = sweepDue(head, pipeline.clock.now())
  const sweep = due && (await sweepErased(pipeline, run, head, due))
  const expires = !sweep?.isUnfinished && isExpiryDue(head, pipeline.clock.now())
  const deleted = (sweep?.deleted ?? 0) + (expires ? await deleteExpired(pipeline, run) : 0)
  return { deleted, swept: sweep?.deleted ?? null, isUnfinished: sweep?.isUnfinished ?? false }
}

export function isCleanUpDue(head: HeldHead, now: number): boolean {
  return sweepDue(head, now) !== null || isExpiryDue(head, now)
}

function isExpiryDue(head: HeldHead, now: number): boolean {
  const retentionMs = head.settings.retentionDays * DAY_MS
  const dueAt = cleanedBefore(head, now) + retentionMs + retentionMs / CLEAN_UPS_PER_RETENTION
  return head.cleanUp.reached !== undefined || now >= dueAt
}

function sweepDue({ erasure }: Head, now: number): 1 | 2 | null {
  if (erasure?.sweeps === 0) return 1
  return erasure?.sweeps === 1 && now >= erasure.since + LATE_WRITE_MS ? 2 : null
}

/** Deletes what is older than the retention: old commits' files, and those that failed runs and normalizers left. */
export async function deleteExpired(pipeline: Pipeline, run: Run): Promise<number> {
  const { lake, clock } = pipeline
  const now = clock.now()
  const [held, waiting] = await allOf(holdLease(pipeline, run), oldestReceipt(lake))
  const cutoff = Math.min(now - held.settings.retentionDays * DAY_MS, waiting ? instantIn(waiting.key) : now)
  // From here on no plan takes a receipt from before the cutoff. So an old file that no commit names now
  // never will be named, and deleting it is safe however long this run stalls.
  const begun = { cutoff: Math.max(cutoff, cleanedBefore(held, now)), reached: held.cleanUp.reached ?? '' }
  const head = await updateAsHolder(lake, run.id, () => ({ cleanUp: begun }))
  const policy = {
    keptCommits: commitsSince(lake, head, cutoff),
    // Staged files go by their receipt's id, as a plan does, whatever the store's own clock says.
    mayDelete: ({ key, modifiedAt }: ObjectInfo) =>
      (key.startsWith('staged/') ? instantIn(key) : modifiedAt) < cutoff,
    isExact: false,
  }
  const { deleted, reached } = await collector(pipeline, run, head, policy)(begun.reached)
  await updateAsHolder(lake, run.id, () => ({ cleanUp: { cutoff: begun.cutoff, reached } }))
  return deleted
}

/** Deletes every file that no commit since the erasure names, however young, and then checks by listing. */
async function sweepErased(
  pipeline: Pipeline,
  run: Run,
  held: Head,
  sweeps: 1 | 2,
): Promise<{ deleted: number; isUnfinished: boolean }> {
  const { lake } = pipeline
  const { revision } = held.erasure as Erasure
  // What was staged with the new list is free of the users, and may yet be committed.
  const isFromBefore = ({ key }: ObjectInfo): boolean => listRevisionIn(key) < revision
  // Snapshots and receipts from before the erasure still need their files. A later run removes both, and then sweeps.
  if (mustClear(held, ICEBERG) || (await listWaiting(lake)).some(isFromBefore))
    return { deleted: 0, isUnfinished: false }
  const note = (progress: Partial<Erasure>): Promise<Head> =>
    updateAsHolder(lake, run.id, ({ erasure }) => ({ erasure: { ...(erasure as Erasure), ...progress } }))
  const head = await note({ oldestUsableList: revision })

  const policy = { keptCommits: commitsWithout(lake, head, revision), mayDelete: isFromBefore, isExact: true }
  const collect = collector(pipeline, run, head, policy)
  let deleted = 0
  // Only a listing that finds nothing ends it, since a run that had stalled may have written meanwhile.
  for (let pass = await collect(); pass.deleted > 0; pass = await collect()) {
    deleted += pass.deleted
    if (pass.reached !== undefined) return { deleted, isUnfinished: true }
  }
  const work = await listWork(lake)
  await holdLease(pipeline, run)
  await lake.delete(work)
  await lake.discardUnfinishedWrites?.()
  await note({ sweeps })
  return { deleted, isUnfinished: false }
}

/** Goes through the lake's files after a key. If the deadline comes first, it answers with the key that it `reached`. */
type Collect = (after?: string) => Promise<{ deleted: number; reached?: string }>

function collector(pipeline: Pipeline, run: Run, head: Head, policy: Policy): Collect {
  const { lake, clock, deadline } = pipeline
  let isNeeded: ((key: string) => boolean) | undefined
  return async (after) => {
    let deleted = 0
    const doomed: string[] = []
    async function flush(): Promise<number> {
      if (doomed.length === 0) return deleted
      // Confirmed after the listing, so that none of these can be a successor's, however late the deletion lands.
      await holdLease(pipeline, run)
      deleted += doomed.length
      await lake.delete(doomed.splice(0))
      return deleted
    }
    for (const folder of ['commits/', 'data/', 'staged/']) {
      for await (const file of lake.list(folder, after)) {
        if (!isImmutableKey(file.key) || !policy.mayDelete(file)) continue
        isNeeded ??= await neededFiles(lake, head, policy)
        if (!isNeeded(file.key) && doomed.push(file.key) === KEYS_PER_DELETE) await flush()
        // A sweep always starts from the top, so it may stop only once it has deleted something.
        if (clock.now() >= deadline && (deleted > 0 || !policy.isExact))
          return { deleted: await flush(), reached: file.key }
      }
    }
    return { deleted: await flush() }
  }
}

async function neededFiles(
  lake: Store,
  head: Head,
  { keptCommits, isExact }: Policy,
): Promise<(key: string) => boolean> {
  const marks = new Set<string | number>()
  // A page that is known is not read again, so pages must be told apart exactly.
  const markOf = (key: string): string | number => (isExact || key.endsWith('.json') ? key : hash32(key))
  const has = (key: string): boolean => marks.has(markOf(key))
  async function keep(key: string): Promise<void> {
    for await (const named of filesNamedIn(lake, { key }, { has })) marks.add(markOf(named))
  }
  if (head.commit !== null) await keep(head.commit)
  // Publishing and loading can do without an earlier commit, at the price of doing everything again.
  for await (const key of keptCommits) await keep(key).catch(nullIfDamaged)
  for await (const key of filesInSnapshots(lake, head.iceberg)) marks.add(markOf(key))
  return has
}

/**
 * The commits that may name a file from before the cutoff: the one that was current then, and those after it that may
 * have taken in older receipts. What later ones added is young. In a copied lake every commit's file looks young, so
 * this goes by the time that each commit gives.
 */
async function* commitsSince(lake: Store, head: Head, cutoff: number): AsyncGenerator<string> {
  yield* head.superseded.flatMap(({ commit }) => commit ?? [])
  const written = await listCommits(lake)
  const lastOld = written.findLast(({ modifiedAt }) => modifiedAt < cutoff)?.key
  if (lastOld) yield lastOld
  let lastToRead = Number.POSITIVE_INFINITY
  for (const { key } of written.filter(({ modifiedAt }) => modifiedAt >= cutoff)) {
    if (sequenceIn(key) > lastToRead) return
    const commit = await readCommit(lake, key).catch(nullIfDamaged)
    // The last one that was written before the cutoff may have been abandoned, so parents count too.
    yield* [key, commit?.parent ?? []].flat()
    if (commit && commit.committedAt > cutoff + LATE_WRITE_MS)
      lastToRead = Math.min(lastToRead, commit.sequence + 1)
  }
}

/** The commits that were built without the users of one erasure. */
async function* commitsWithout(lake: Store, head: Head, revision: number): AsyncGenerator<string> {
  for (let key = head.commit; key !== null; ) {
    const commit: Commit | null = await readCommit(lake, key).catch(nullIfDamaged)
    if (!commit || (commit.erasedUsers?.revision ?? 0) < revision) return
    yield key
    key = commit.parent ?? null
  }
}
