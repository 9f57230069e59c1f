import { collect, least } from '../collections.ts'
import type { ObjectInfo, Store } from '../storage/store.ts'
import { unknownIn } from '../tables/schemas.ts'
import { type Commit, EMPTY_COMMIT } from './commit.ts'
import { inTodaysShape } from './earlier-formats.ts'
import { FileWriter, isImmutableKey, readDocument } from './files.ts'
import { checkFormat, tooNew } from './format.ts'

// The files under `commits/`.

/** A commit of any format comes in today's shape, with no rows in the tables that are newer than it. */
export async function readCommit(lake: Store, key: string | null): Promise<Commit> {
  if (key === null) return EMPTY_COMMIT
  const stored = checkFormat(await readDocument<Commit>(lake, key), key)
  const commit = { ...EMPTY_COMMIT, ...inTodaysShape(stored) }
  // Two builds may have the same revision, or the higher one may lack what the other added.
  const unknown = unknownIn(commit.tables)
  if (unknown) throw tooNew(`${lake.location} has ${unknown}, which this release does not know`)
  return {
    // An earlier release did not record it, and it cannot have been later.
    eventsAddedAt: commit.days.length > 0 ? commit.committedAt : null,
    ...commit,
    dimensions: { ...EMPTY_COMMIT.dimensions, ...commit.dimensions },
    fileTotals: { ...EMPTY_COMMIT.fileTotals, ...commit.fileTotals },
    sliceTotals: { ...EMPTY_COMMIT.sliceTotals, ...commit.sliceTotals },
    dayRows: { ...EMPTY_COMMIT.dayRows, ...commit.dayRows },
  }
}

/** Commits' keys sort by sequence. */
export function writeCommit(lake: Store, commit: Commit): Promise<string> {
  return new FileWriter(lake, 'commits').document(nameOf(commit.sequence), commit)
}

/** Those that were written, from a number on. Some were abandoned, and never were the lake's state. */
export async function listCommits(lake: Store, from = 0): Promise<ObjectInfo[]> {
  const objects = await collect(lake.list('commits/', `commits/${nameOf(from)}`))
  return objects.filter(({ key }) => isImmutableKey(key) && sequenceIn(key) >= from)
}

function nameOf(sequence: number): string {
  return String(sequence).padStart(10, '0')
}

export interface KeptCommit {
  key: string
  commit: Commit
}

/** A number is planned again only until the head takes it, so no rival but the last can have been real. */
export function lastPlanned(rivals: readonly KeptCommit[]): KeptCommit {
  return least(
    rivals,
    ({ commit: a }, { commit: b }) =>
      (b.headRevision ?? 0) - (a.headRevision ?? 0) || b.committedAt - a.committedAt,
  )
}

export function sequenceIn(key: string): number {
  return Number.parseInt(key.slice('commits/'.length), 10)
}

/**
 * The key of every file that a part of a commit names, directly or through its pages. It goes by the shape of
 * the JSON, so a new kind of file needs no mention here to be safe from the clean-up. It skips what is `known`.
 */
export async function* filesNamedIn(
  lake: Store,
  part: unknown,
  known?: { has(key: string): boolean },
): AsyncGenerator<string> {
  for (const key of keysIn(part, [])) {
    if (known?.has(key)) continue
    yield key
    if (key.endsWith('.json')) yield* filesNamedIn(lake, await readDocument(lake, key), known)
  }
}

function keysIn(value: unknown, keys: string[]): string[] {
  if (typeof value !== 'object' || value === null) return keys
  if ('key' in value && typeof value.key === 'string' && isImmutableKey(value.key)) keys.push(value.key)
  for (const inner of Object.values(value)) keysIn(inner, keys)
  return keys
}
