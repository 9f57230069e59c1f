import { groupBy } from '../collections.ts'
import { DamagedLakeError, nullIfDamaged } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import type { Commit } from './commit.ts'
import { type KeptCommit, lastPlanned, listCommits, readCommit, sequenceIn } from './commits.ts'
import type { Head } from './head.ts'
import { HEAD_KEY, movedTo, NO_HEAD, readHead, refuseForeignFiles, updateHead, warehousesOf } from './head.ts'

// The head can be lost, damaged, or replaced by an older copy. The commits show which, and what it should say.

/** Stands among the superseded commits when nobody knows what `tables/` shows. */
const UNKNOWN_COMMIT = 'commits/unknown'

export interface Recovery {
  head: Head
  /** What was wrong, or `null` if the head only has to finish its last holder's commit. */
  problem: string | null
}

/**
 * The head as it should be, or `null` if it is right. One listing tells. With `acceptsLoss` it passes over damaged
 * commits that it could otherwise not choose between.
 */
export async function recover(lake: Store, head: Head, acceptsLoss = false): Promise<Recovery | null> {
  const later = await listCommits(lake, head.commit === null ? 0 : sequenceIn(head.commit) + 1)
  const { last, damaged } = await readNewest(lake, later)
  const [doubtful] = damaged
  if (doubtful && last && !acceptsLoss) {
    throw new DamagedLakeError(
      `${doubtful} in ${lake.location} is damaged, and may be the lake's last commit`,
      describeGoingBack(last.commit.sequence),
    )
  }
  const key = last?.key ?? doubtful
  if (!key) return null
  // Its run may have moved the head after this copy was made. Nobody has held the lake since, so it can be moved now.
  if (last && last.commit.run === head.lease?.run && last.commit.parent === head.commit) {
    return { head: { ...head, ...movedTo(head, last) }, problem: null }
  }
  if (last && !(await isLaterThan(lake, head, last.commit))) return null
  const state = head.revision === 0 ? 'lost or damaged' : 'an older copy'
  return {
    head: restoredHead(head, key, last?.commit),
    problem: `${HEAD_KEY} was ${state}. The lake's last commit is number ${sequenceIn(key)}.`,
  }
}

/** For whoever takes no lease, and so leaves the repair to the next run. */
export async function readTrueHead(lake: Store): Promise<Recovery> {
  const head = await readHead(lake, { toleratesDamage: true })
  const recovery = await recover(lake, head)
  if (!recovery?.problem && head.revision > 0) return { head, problem: null }
  // A run may have committed between the reading and the listing.
  const again = await readHead(lake, { toleratesDamage: recovery !== null })
  return recovery && again.revision === head.revision ? recovery : { head: again, problem: null }
}

/** For whoever writes to a place before its first run. A lake is left as it is. */
export async function markAsLake(lake: Store): Promise<void> {
  if ((await readTrueHead(lake)).head.revision > 0) return
  await refuseForeignFiles(lake)
  await updateHead(lake, ({ revision }) => (revision === 0 ? {} : null))
}

/** The newest commit that can be read, or `null` if there is none. */
export async function lastReadableCommit(lake: Store): Promise<Commit | null> {
  const written = await listCommits(lake)
  for (const rivals of [...groupBy(written, ({ key }) => sequenceIn(key)).values()].reverse()) {
    const { last } = await readNewest(lake, rivals)
    if (last) return last.commit
  }
  return null
}

/** The remedy for a lost commit, given the number of the last one that can be read, or 0. */
export function describeGoingBack(sequence: number): string {
  const loss =
    sequence > 0
      ? `commit ${sequence}. Raw files that are gone then count as they did at that commit`
      : 'the raw files alone. The rows of any that are gone are then lost'
  return `Restore that commit, or rebuild with force to go on from ${loss}.`
}

/** Of the commits with the highest number. */
async function readNewest(
  lake: Store,
  written: readonly { key: string }[],
): Promise<{ last: KeptCommit | null; damaged: string[] }> {
  const newest = sequenceIn(written.at(-1)?.key ?? '')
  const readable: KeptCommit[] = []
  const damaged: string[] = []
  for (const { key } of written.filter(({ key }) => sequenceIn(key) === newest)) {
    const commit = await readCommit(lake, key).catch(nullIfDamaged)
    if (commit) readable.push({ key, commit })
    // An abandoned one may have been cleaned up since the listing.
    else if (await lake.stat(key)) damaged.push(key)
  }
  return { last: readable.length > 0 ? lastPlanned(readable) : null, damaged }
}

/** Whether the head cannot have seen a commit's run. If it has, and did not move, that commit was abandoned. */
async function isLaterThan(lake: Store, head: Head, commit: Commit): Promise<boolean> {
  if (head.revision === 0) return true
  if (commit.headRevision !== undefined) {
    const isNext = commit.sequence === (head.commit === null ? 0 : sequenceIn(head.commit)) + 1
    return commit.headRevision > head.revision || !isNext
  }
  // Earlier formats have only the time to go by. To take an abandoned commit for real loses nothing: it was audited.
  const own = await readCommit(lake, head.commit).catch(nullIfDamaged)
  return head.format <= commit.format && commit.committedAt >= (own?.committedAt ?? 0)
}

/** It trusts no output, so the next run compares each with the commit, and finishes any erasure again. */
function restoredHead(old: Head, key: string, commit: Commit | undefined): Head {
  const warehouses = [...warehousesOf(old), ...(commit?.warehouses ?? [])]
  return {
    ...NO_HEAD,
    revision: Math.max(old.revision, commit?.headRevision ?? 1),
    commit: key,
    superseded: [{ commit: UNKNOWN_COMMIT }],
    outputs: Object.fromEntries(warehouses.map((id) => [id, { commit: null, clearOf: 0 }])),
    cleanUp: old.cleanUp,
    settings: commit?.format === 1 ? undefined : commit?.settings,
    resyncedWith: null,
    // Named, so that they replace an older copy's.
    iceberg: undefined,
    erasure: undefined,
  }
}
