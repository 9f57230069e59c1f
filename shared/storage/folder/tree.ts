import { closeSync, existsSync, fsync, mkdirSync, openSync, rmdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { promisify } from 'node:util'
import { hasCode, unlessMissing } from './stats.ts'

export const flush: (fd: number) => Promise<void> = promisify(fsync)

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
