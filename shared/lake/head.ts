import { collect } from '../collections.ts'
import { ConflictError, DamagedLakeError, nullIfDamaged } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import { type Checks, NEVER_CHECKED } from './checks.ts'
import { type Commit, readCommit } from './commit.ts'
import { jsonBytes, parseJson } from './files.ts'
import { checkFormat, FORMAT, type Versioned } from './format.ts'

const HEAD_KEY = 'head.json'
const MAX_ATTEMPTS = 10

export type Owner = { kind: 'process'; host: string; pid: number } | { kind: 'execution'; arn: string }

export interface Lease {
  run: string
  owner: Owner
  expiresAt: number
}

export interface Superseded {
  /** `null` for the empty lake. */
  commit: string | null
}

/** The lake's one mutable object. */
export interface Head extends Versioned {
  /** Rises with every write, so that the same content, and hence the same ETag, never returns. */
  revision: number
  commit: string | null
  /** Earlier commits whose files may still stand in `tables/`. Publishing empties the list. */
  superseded: Superseded[]
  checks: Checks
  lease: Lease | null
  /** The commit last loaded, by warehouse, so that a run with nothing new need not wake one to ask. */
  loaded: Record<string, string>
  /** The cutoff of the last clean-up. The files of a receipt from before it may be gone. */
  sweptBefore: number
}

const NO_HEAD: Head = {
  format: FORMAT,
  revision: 0,
  commit: null,
  superseded: [],
  checks: NEVER_CHECKED,
  lease: null,
  loaded: {},
  sweptBefore: 0,
}

export async function readHead(lake: Store): Promise<Head> {
  return (await readVersioned(lake)).head
}

export async function currentCommit(lake: Store): Promise<Commit> {
  return readCommit(lake, (await readHead(lake)).commit)
}

/**
 * Applies `change` by conditional write, and returns the head that results. After a conflict it asks
 * again, about the head as it is then. A write can land and still report a conflict, so `change` must
 * recognise its own result, and return `null` when there is nothing left to do.
 */
export async function updateHead(
  lake: Store,
  change: (head: Head) => Partial<Head> | null | Promise<Partial<Head> | null>,
): Promise<Head> {
  for (let attempt = 1; ; attempt++) {
    const { head, version } = await readVersioned(lake)
    const changes = await change(head)
    if (!changes) return head
    const next = { ...head, ...changes, format: FORMAT, revision: head.revision + 1 }
    try {
      await lake.put(HEAD_KEY, jsonBytes(next), { version })
      return next
    } catch (error) {
      if (await hasLanded(lake, next)) return next
      if (!(error instanceof ConflictError) || attempt === MAX_ATTEMPTS) throw error
    }
  }
}

/** Whether `tables/` has a commit to catch up with, or a check to undergo. */
export function isPublishOwed({ superseded, checks }: Head): boolean {
  return superseded.length > 0 || checks.startedAt !== undefined
}

/** A cutoff in the future came from a wrong clock, and must not turn every new receipt away. */
export function sweptBefore(head: Head, now: number): number {
  return head.sweptBefore <= now ? head.sweptBefore : 0
}

/** Replaces a lost or damaged head with one for the last commit that was written, for a rebuild to start from. */
export async function restoreHead(lake: Store): Promise<void> {
  const version = (await lake.stat(HEAD_KEY))?.version ?? null
  if (version !== null && (await readHead(lake).catch(nullIfDamaged))) return
  const last = (await collect(lake.list('commits/'))).at(-1)
  if (!last) return
  const head = { ...NO_HEAD, revision: 1, commit: last.key, superseded: [{ commit: null }] }
  await lake.put(HEAD_KEY, jsonBytes(head), { version })
}

async function hasLanded(lake: Store, written: Head): Promise<boolean> {
  return JSON.stringify(await readHead(lake)) === JSON.stringify(written)
}

async function readVersioned(lake: Store): Promise<{ head: Head; version: string | null }> {
  const object = await lake.get(HEAD_KEY)
  if (!object) return { head: NO_HEAD, version: null }
  return { head: checkFormat(parseHead(lake, object.bytes), lake.location), version: object.version }
}

function parseHead(lake: Store, bytes: Uint8Array): Head {
  try {
    const head = parseJson<Head>(bytes)
    // A head of format 1 need not have `checks`.
    if (Number.isInteger(head.format)) return { ...head, checks: head.checks ?? NEVER_CHECKED }
  } catch {
    // Reported below, like any other content that is not a head.
  }
  throw new DamagedLakeError(
    `${HEAD_KEY} in ${lake.location} is damaged, or is not a lake's`,
    'Restore it, or rebuild the lake.',
  )
}
