import { randomBytes } from 'node:crypto'
import { digest } from '../digest.ts'
import { ConflictError, nullIfDamaged, UsageError } from '../errors.ts'
import { memoize } from '../memoize.ts'
import type { Store } from '../storage/store.ts'
import { toUserId } from '../values/convert.ts'
import type { Commit } from './commit.ts'
import { readCommit } from './commits.ts'
import { jsonBytes, parseIfJson, readDocument } from './files.ts'
import { readTrueHead } from './recovery.ts'

// The list of erased users stands apart from the head and the commits, so that it outlives the loss of either,
// and so that adding to it needs no lease. Each commit names a copy, which makes up for the loss of the list.

const LIST_KEY = 'erased.json'
const MAX_ATTEMPTS = 10

export interface ErasedUsers {
  /** Rises with every change. 0 if nobody was ever erased. */
  revision: number
  /** The last revision that added users, and the last that took some back. */
  lastErasure: number
  lastUndo: number
  /** The last erasure that named a user for the first time. */
  lastAdded?: number
  salt: string
  /** Of each id, with the salt. */
  hashes: string[]
}

const NOBODY: ErasedUsers = { revision: 0, lastErasure: 0, lastUndo: 0, salt: '', hashes: [] }

/** A receipt's id, and so each of its keys, says which list it was staged with. A sweep thus needs no clock. */
export function stampId(id: string, { revision }: ErasedUsers): string {
  return revision > 0 ? `${id}_list${revision}` : id
}

export function listRevisionIn(idOrKey: string): number {
  return Number(idOrKey.match(/_list(\d+)/)?.[1] ?? 0)
}

/** Cleans ids as a raw `userId` is cleaned. An error gives an id's place, since it may end up in a log. */
export function cleanUserIds(ids: readonly unknown[]): string[] {
  const cleaned = ids.map((given, i) => {
    const id = toUserId(given)
    if (typeof id === 'string') return id
    throw new UsageError(
      `Id number ${i + 1} is not a user's id: it is empty, stands for null, or is not text.`,
    )
  })
  return [...new Set(cleaned)]
}

/** Format 1 stored `"7.0"` as it came, and the rows of an archived file keep that spelling. */
export function cleanStoredId(stored: string): string {
  const id = toUserId(stored)
  return typeof id === 'string' ? id : stored
}

/** Answers whether a user is on the list. */
export function erasedTest({ salt, hashes }: ErasedUsers): (user: string) => boolean {
  const erased = new Set(hashes)
  return erased.size === 0 ? () => false : memoize((user) => erased.has(digest(salt + cleanStoredId(user))))
}

/** Without a `commit` to fall back on, a list that is lost or damaged reads as empty. */
export async function readErasedUsers(lake: Store, commit?: Commit): Promise<ErasedUsers> {
  return (await readList(lake, commit)).list
}

/** For a run's plan: also writes the list back if it was lost. */
export function restoreErasedUsers(lake: Store, commit: Promise<Commit>): Promise<ErasedUsers> {
  return changeList(lake, commit, (list) => list)
}

/**
 * From here on no normalizer stages these users' records, and the next run removes those that are stored.
 * With `anew`, users who are on the list already get a new erasure, unless one has yet to begin. That sweeps
 * away what a person has removed since, such as a raw file whose path held an id.
 */
export async function addErasedUsers(
  lake: Store,
  users: readonly string[],
  { anew = true } = {},
): Promise<void> {
  const commit = await readableCommit(lake)
  await changeList(lake, commit, (list) => {
    const salt = list.salt || randomBytes(16).toString('hex')
    const hashes = new Set([...list.hashes, ...users.map((user) => digest(salt + user))])
    const hasBegun = list.lastErasure <= (commit?.erasedUsers?.lastErasure ?? 0)
    if (hashes.size === list.hashes.length && !(anew && hasBegun)) return list
    const revision = list.revision + 1
    const lastAdded = hashes.size > list.hashes.length ? revision : (list.lastAdded ?? list.lastErasure)
    return { ...list, revision, lastErasure: revision, lastAdded, salt, hashes: [...hashes].sort() }
  })
}

/** The next resync reads again the raw files that held erased records. */
export async function removeErasedUsers(lake: Store, users: readonly string[]): Promise<void> {
  await changeList(lake, await readableCommit(lake), (list) => {
    const undone = new Set(users.map((user) => digest(list.salt + user)))
    const hashes = list.hashes.filter((hash) => !undone.has(hash))
    const revision = list.revision + 1
    return hashes.length === list.hashes.length ? list : { ...list, revision, lastUndo: revision, hashes }
  })
}

async function readableCommit(lake: Store): Promise<Commit | undefined> {
  const reading = readTrueHead(lake).then(({ head }) => readCommit(lake, head.commit))
  return (await reading.catch(nullIfDamaged)) ?? undefined
}

/** `change` answers with the list that it was given if there is nothing to do, as after its own write. */
async function changeList(
  lake: Store,
  commit: Commit | Promise<Commit> | undefined,
  change: (list: ErasedUsers) => ErasedUsers,
): Promise<ErasedUsers> {
  for (let attempt = 1; ; attempt++) {
    const { list, version, isCopy } = await readList(lake, commit)
    const next = change(list)
    if (next === list && !isCopy) return list
    try {
      await lake.put(LIST_KEY, jsonBytes({ list: next, digest: digest(JSON.stringify(next)) }), { version })
      return next
    } catch (error) {
      if (!(error instanceof ConflictError) || attempt === MAX_ATTEMPTS) throw error
    }
  }
}

async function readList(
  lake: Store,
  commit: Commit | Promise<Commit> | undefined,
): Promise<{ list: ErasedUsers; version: string | null; isCopy: boolean }> {
  const object = await lake.get(LIST_KEY)
  const list = (object && parseList(object.bytes)) ?? NOBODY
  const copy = (await commit)?.erasedUsers
  const version = object?.version ?? null
  if (!copy || copy.revision <= list.revision) return { list, version, isCopy: false }
  return { list: await readDocument<ErasedUsers>(lake, copy.key), version, isCopy: true }
}

function parseList(bytes: Uint8Array): ErasedUsers | null {
  const stored = parseIfJson<{ list?: ErasedUsers; digest: string }>(bytes)
  return stored?.list && digest(JSON.stringify(stored.list)) === stored.digest ? stored.list : null
}
