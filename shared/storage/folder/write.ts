import { randomBytes, randomUUID } from 'node:crypto'
import {
  closeSync,
  existsSync,
  fsync,
  futimesSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { tryLock } from 'fs-native-extensions'
import { isOutOfRoom } from '../../errors.ts'
import { hasCode, unlessMissing } from '../errors.ts'
import { statFile } from './files.ts'

const flush = promisify(fsync)

const DRAFT_SUFFIX = '.tmp'
const RESERVE = 'reserve'
const RESERVE_BYTES = 32 * 2 ** 10

/** A writer that was only stalled for this long loses its draft, and its write fails cleanly. */
export const ABANDONED_AFTER_MS = 15 * 60_000

/** A write goes to a draft first, which then takes the place of the file in one rename. */
export function newDraftPath(folder: string): string {
  return join(folder, randomUUID() + DRAFT_SUFFIX)
}

/** Fails for want of room before the reserve would. */
export async function writeBesideReserve(draft: string, bytes: Uint8Array, flushes: boolean): Promise<void> {
  const reserve = join(dirname(draft), RESERVE)
  if (!existsSync(reserve)) {
    // Random, since some file systems compress.
    await writeDraft(draft, randomBytes(RESERVE_BYTES))
    renameSync(draft, reserve)
  }
  await writeDraft(draft, bytes, flushes)
}

export async function writeUsingReserve(draft: string, bytes: Uint8Array): Promise<void> {
  await writeDraft(draft, bytes).catch((error) => {
    if (!isOutOfRoom(error)) throw error
    for (const path of [draft, join(dirname(draft), RESERVE)]) rmSync(path, { force: true })
    return writeDraft(draft, bytes)
  })
}

/** If it `flushes`, it resolves once the bytes are on the disk. */
async function writeDraft(path: string, bytes: Uint8Array, flushes = true): Promise<void> {
  const fd = openSync(path, 'wx')
  try {
    writeFileSync(fd, bytes)
    stampUniquely(fd)
    if (flushes) await flush(fd)
  } finally {
    closeSync(fd)
  }
}

export function removeDrafts(folder: string, olderThanMs: number): void {
  for (const name of readdirSync(folder).filter((name) => name.endsWith(DRAFT_SUFFIX))) {
    const path = join(folder, name)
    const stats = statFile(path)
    if (stats && Date.now() - Number(stats.mtimeMs) > olderThanMs) rmSync(path, { force: true })
  }
}

/**
 * Kernels date files by a clock that ticks every few milliseconds, and reuse inodes at once, so two writes
 * could share a version. A modification time that counts microseconds tells them apart.
 */
function stampUniquely(fd: number): void {
  const microseconds = Number((process.hrtime.bigint() / 1000n) % 1000n)
  const seconds = Date.now() / 1e3 + microseconds / 1e6
  futimesSync(fd, seconds, seconds)
}

/** The actions that wait for a lock, by its path, and their shared run. */
const waitingActions = new Map<string, { actions: (() => void)[]; done: Promise<void> }>()

/**
 * Runs a synchronous action while no other thread or process holds the lock at `path`. The lock belongs to
 * the open file, so the operating system releases it however its holder ends. Actions that wait together run
 * together, which spares most of the calls and collisions when thousands of files are written.
 */
export function withLock<T>(path: string, action: () => T): Promise<T> {
  const waiting = waitingActions.get(path) ?? { actions: [], done: nextTurn().then(() => runWaiting(path)) }
  waitingActions.set(path, waiting)
  return new Promise((resolve, reject) => {
    waiting.done.catch(reject)
    waiting.actions.push(() => {
      try {
        resolve(action())
      } catch (error) {
        reject(error)
      }
    })
  })
}

async function runWaiting(path: string): Promise<void> {
  let fd: number | undefined
  try {
    fd = openSync(path, 'a')
    // A blocking wait would freeze this thread, or use up the pool that syncs files.
    while (!tryLock(fd)) await sleep(1)
    for (const action of waitingActions.get(path)?.actions ?? []) action()
  } finally {
    waitingActions.delete(path)
    if (fd !== undefined) closeSync(fd)
  }
}

/** Returns the folders that gained an entry. */
export function makeFolder(folder: string): string[] {
  const parent = dirname(folder)
  if (folder === parent || existsSync(folder)) return []
  const above = makeFolder(parent)
  // Recursive only so that it is no error if another process has just made it.
  mkdirSync(folder, { recursive: true })
  return [...above, parent]
}

/** Removes `folder` and its parents below `root` while they are empty. Returns the first that stays. */
export function removeEmptyFolders(root: string, folder: string): string {
  if (folder === root) return root
  try {
    rmdirSync(folder)
  } catch {
    // It holds something, is a link or is not ours to remove. Tidiness is no reason to fail a delete.
    return folder
  }
  return removeEmptyFolders(root, dirname(folder))
}

/** The syncs that have yet to start, by folder. */
const waitingSyncs = new Map<string, Promise<void>>()

/**
 * A new, renamed or deleted name survives a power cut only once its folder is synced. The writes of one turn
 * of the event loop share a sync.
 */
export function syncFolder(folder: string): Promise<void> {
  const sync =
    waitingSyncs.get(folder) ??
    nextTurn().then(() => {
      waitingSyncs.delete(folder)
      return flushFolder(folder)
    })
  waitingSyncs.set(folder, sync)
  return sync
}

async function flushFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return
  const fd = unlessMissing(() => openSync(folder, 'r'))
  if (fd === null) return
  try {
    await flush(fd)
  } catch (error) {
    // Some network and container file systems cannot sync a folder.
    if (!hasCode(error, 'EINVAL', 'ENOTSUP')) throw error
  } finally {
    closeSync(fd)
  }
}
