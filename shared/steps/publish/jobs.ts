import { append } from '../../collections.ts'
import { changesBetween, filesNotIn, type PartitionChange } from '../../lake/changes.ts'
import { type Commit, EMPTY_COMMIT, rejectsOf } from '../../lake/commit.ts'
import { publishedRejectsKey } from '../../lake/rejects.ts'
import type { Store } from '../../storage/store.ts'
import { type Dimension, isOfKind, tablesOfKind } from '../../tables/registry.ts'
import { type Edit, type Edits, removalsOfAllBut, type Standing } from './edits.ts'
import { publishedKey, publishedPrefix } from './paths.ts'
import { isSameYear, songEdits, songYearsOf } from './song-edits.ts'

/** Finds the edits under a prefix, given what stands there. */
export interface Job {
  prefix: string
  edits(published: Standing): AsyncIterable<Edits>
}

/**
 * After an interrupted publish, a file may be that of any superseded commit, so it is written if it differs
 * from any of them. `null` stands for one that cannot be read, and makes every file differ.
 */
export async function jobsSince(
  lake: Store,
  earlier: readonly (Commit | null)[],
  current: Commit,
): Promise<Job[]> {
  const known = earlier.map((commit) => commit ?? EMPTY_COMMIT)
  return [
    ...tablesOfKind('song').flatMap((table) => songJobs(lake, table, earlier, current)),
    ...(await copyJobs(lake, known, current)),
    ...(await rejectsJobs(lake, known, current)),
  ]
}

function songJobs(
  lake: Store,
  table: Dimension,
  earlier: readonly (Commit | null)[],
  current: Commit,
): Job[] {
  const wanted = songYearsOf(current, table)
  const known = earlier.map((commit) => commit && songYearsOf(commit, table))
  const years = new Set([wanted, ...known].flatMap((each) => each?.years ?? []))
  return [...years].flatMap((year): Job | [] => {
    const now = wanted.of(year)
    const before = known.map((each) => each?.of(year) ?? null)
    if (before.every((old) => old && isSameYear(old, now))) return []
    return {
      prefix: publishedPrefix(table, year),
      edits: (published) => songEdits(lake, now, before, published),
    }
  })
}

/** All tables but those of songs are published as the commit's own bytes. */
async function copyJobs(lake: Store, earlier: readonly Commit[], current: Commit): Promise<Job[]> {
  const byPrefix = new Map<string, PartitionChange[]>()
  for (const commit of earlier) {
    for await (const change of changesBetween(lake, commit, current)) {
      if (!isOfKind(change.table, 'song'))
        append(byPrefix, publishedPrefix(change.table, change.partition), change)
    }
  }
  return Array.from(byPrefix, ([prefix, changes]): Job => {
    const wanted = new Map<string, Copy>()
    for (const { table, partition, before, after } of changes) {
      const fresh = new Set(filesNotIn(after, before))
      const layered = new Set(after.flatMap(({ chain, span }) => (chain ? span?.start : [])))
      for (const file of after) {
        const key = publishedKey(table, partition, file.name)
        wanted.set(key, {
          copyOf: file.key,
          hasLayers: layered.has(file.span?.start),
          isChanged: fresh.has(file) || (wanted.get(key)?.isChanged ?? false),
        })
      }
    }
    return { prefix, edits: (published) => copyEdits(wanted, published) }
  })
}

async function rejectsJobs(lake: Store, earlier: readonly Commit[], current: Commit): Promise<Job[]> {
  const changed = new Map<string, string | undefined>()
  for (const commit of earlier) {
    for await (const { name, after } of rejectsOf(lake, current).changesSince(rejectsOf(lake, commit))) {
      changed.set(publishedRejectsKey(name), after?.key)
    }
  }
  return Array.from(changed, ([key, copyOf]): Job => {
    const wanted = new Map(copyOf ? [[key, { copyOf, isChanged: true }]] : [])
    return { prefix: key, edits: (published) => copyEdits(wanted, published) }
  })
}

interface Copy {
  copyOf: string
  isChanged: boolean
  /** The file that it replaces may then have rows that now belong to another. */
  hasLayers?: boolean
}

async function* copyEdits(wanted: ReadonlyMap<string, Copy>, published: Standing): AsyncGenerator<Edits> {
  const writes = [...wanted]
    .filter(([key, { isChanged }]) => isChanged || !published.has(key))
    .map(([key, { copyOf }]) => ({ key, version: published.get(key) ?? null, content: { copyOf } }))
  const heldBack = writes
    .filter(({ key, version }) => version !== null && wanted.get(key)?.hasLayers)
    .map((edit): Edit => ({ ...edit, content: { ...edit.content, isHeldBack: true } }))
  yield { removals: [...removalsOfAllBut(wanted, published), ...heldBack], writes }
}
