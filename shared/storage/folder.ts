import { existsSync, renameSync, rmSync, statSync, unlinkSync } from 'node:fs'
import { uptime } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import pMap from 'p-map'
import { conflictAt } from './errors.ts'
import { describeFile, PRIVATE_FOLDER, pathOf, statFile, statLinkAbove, versionOf } from './folder/files.ts'
import { listFiles, listNames } from './folder/list.ts'
import { readStreamed, readWhole } from './folder/read.ts'
import {
  ABANDONED_AFTER_MS,
  makeFolder,
  newDraftPath,
  removeDrafts,
  removeEmptyFolders,
  syncFolder,
  withLock,
  writeBesideReserve,
  writeUsingReserve,
} from './folder/write.ts'
import type { Condition, FolderPage, ObjectInfo, Store, StreamedObject, WholeObject } from './store.ts'

const FILES_PER_TURN = 1000
const SYNCS_IN_FLIGHT = 8

/**
 * Objects as files under a folder. Every change of a name happens under one lock, so a condition still holds
 * when its write lands, and no folder is removed from under a write. Readers take no lock.
 *
 * A little room is held back for the files at the top, such as a lake's head, so that a full disk can be cleaned up.
 *
 * Calls are synchronous, which is several times faster on small files. Only waiting for the disk is not.
 */
export class FolderStore implements Store {
  readonly location: string
  readonly #privateFolder: string
  readonly #lockFile: string
  #nextTidyAt = 0

  constructor(root: string) {
    this.location = resolve(root)
    this.#privateFolder = join(this.location, PRIVATE_FOLDER)
    this.#lockFile = join(this.#privateFolder, 'lock')
  }

  async get(key: string): Promise<WholeObject | null> {
    return readWhole(pathOf(this.location, key))
  }

  async open(key: string): Promise<StreamedObject | null> {
    return readStreamed(pathOf(this.location, key))
  }

  async stat(key: string): Promise<ObjectInfo | null> {
    const path = pathOf(this.location, key)
    // A file behind a broken link is out of reach, not deleted. A prune asks here before it drops any rows.
    const stats = statFile(path) ?? statLinkAbove(path)
    return stats && describeFile(key, stats)
  }

  async *list(prefix: string, after?: string): AsyncGenerator<ObjectInfo> {
    let count = 0
    for (const file of listFiles(this.location, prefix, after)) {
      yield file
      // Lets signals and progress through during a long listing.
      if (++count % FILES_PER_TURN === 0) await nextTurn()
    }
  }

  async listFolder(folder: string): Promise<FolderPage> {
    return { names: listNames(this.location, folder) }
  }

  async put(key: string, bytes: Uint8Array, condition?: Condition): Promise<string> {
    const path = pathOf(this.location, key)
    await this.#prepareToWrite()
    const draft = newDraftPath(this.#privateFolder)
    const flushes = !condition?.mayBeLost
    try {
      await (key.includes('/') ? writeBesideReserve(draft, bytes, flushes) : writeUsingReserve(draft, bytes))
      const { version, changedFolders } = await withLock(this.#lockFile, () =>
        install(draft, path, condition),
      )
      if (flushes) await Promise.all(changedFolders.map(syncFolder))
      return version
    } catch (error) {
      rmSync(draft, { force: true })
      throw error
    }
  }

  async deleteVersion(key: string, version: string): Promise<void> {
    const changedFolder = await this.#remove(pathOf(this.location, key), version)
    if (changedFolder) await syncFolder(changedFolder)
  }

  async delete(keys: readonly string[]): Promise<void> {
    const changedFolders = new Set<string>()
    for (const path of keys.map((key) => pathOf(this.location, key))) {
      const folder = await this.#remove(path)
      if (folder) changedFolders.add(folder)
    }
    await pMap(changedFolders, syncFolder, { concurrency: SYNCS_IN_FLIGHT })
  }

  async discardUnfinishedWrites(): Promise<void> {
    await this.#prepareToWrite()
    removeDrafts(this.#privateFolder, Number.NEGATIVE_INFINITY)
    await syncFolder(this.#privateFolder)
  }

  bootedAt(): number {
    return Date.now() - uptime() * 1000
  }

  async #remove(path: string, version?: string): Promise<string | null> {
    if (!statFile(path)) return null
    await this.#prepareToWrite()
    return withLock(this.#lockFile, () => {
      const current = currentVersion(path)
      if (current === null) return null
      if (version !== undefined && current !== version) throw conflictAt(path)
      unlinkSync(path)
      return removeEmptyFolders(this.location, dirname(path))
    })
  }

  async #prepareToWrite(): Promise<void> {
    if (!existsSync(this.#privateFolder)) await Promise.all(makeFolder(this.#privateFolder).map(syncFolder))
    if (Date.now() < this.#nextTidyAt) return
    this.#nextTidyAt = Date.now() + ABANDONED_AFTER_MS
    removeDrafts(this.#privateFolder, ABANDONED_AFTER_MS)
  }
}

/** The commit point of a write. Call it under the lock. */
function install(
  draft: string,
  path: string,
  condition?: Condition,
): { version: string; changedFolders: string[] } {
  if (condition && currentVersion(path) !== condition.version) throw conflictAt(path)
  const changedFolders = [...makeFolder(dirname(path)), dirname(path)]
  renameSync(draft, path)
  // Renaming moves the change time, so the version is known only now.
  return { version: versionOf(statSync(path, { bigint: true })), changedFolders }
}

function currentVersion(path: string): string | null {
  const stats = statFile(path)
  return stats && versionOf(stats)
}
