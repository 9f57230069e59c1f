import { existsSync, statSync } from 'node:fs'
import { chmod, copyFile, mkdir, open, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve, sep } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { type DuckDBConnection, DuckDBInstance, quotedString } from '@duckdb/node-api'
import { isOutOfMemory, isOutOfRoom, messageOf, PipelineError } from '../errors.ts'
import { syncFolder } from '../storage/folder/write.ts'
import { realPath } from '../storage/real-path.ts'
import {
  canDuckDbWrite,
  draftBeside,
  makeScratchFolder,
  removeDraftsBeside,
  removeScratchFolders,
} from './scratch.ts'

const LOCK_WAIT_MS = 10_000
const LOCK_POLL_MS = 100
const HEADER_BYTES = 3 * 4096
const DAMAGE =
  /Corrupt database|Could not read (enough|all) bytes|not a valid DuckDB|Serialization Error|replaying WAL/i

export type Access = 'READ_ONLY' | 'READ_WRITE'

export interface DuckDbFile {
  connection: DuckDBConnection
  close(): Promise<void>
}

/** Opens the file at a path, whatever characters the path holds. */
export async function openDuckDb(path: string, access: Access): Promise<DuckDbFile> {
  // An absolute path cannot be taken for `:memory:`, `md:` or `~`.
  const file = resolve(path)
  return access === 'READ_WRITE' && !canDuckDbWrite(file) ? openCopy(realPath(file)) : connect(file, access)
}

/** The glob that matches this path alone. DuckDB takes every path that it reads data from as a glob. */
export function literalGlob(path: string): string {
  const glob = resolve(path).replace(/[*?[]/g, '[$&]')
  // DuckDB splits a glob at a backslash even where that is a plain character, so a wildcard has to stand in.
  return sep === '/' && glob.includes('[') ? glob.replaceAll('\\', '?') : glob
}

/**
 * Replaces a closed file with a new one that has only its live rows, and removes all temporary copies of it.
 * DuckDB keeps deleted rows in its blocks, and has no command that clears them. Until the one rename, the old
 * file stays whole.
 */
export async function rewriteDuckDb(path: string): Promise<void> {
  await removeScratchFolders(path)
  const folder = canDuckDbWrite(path) ? draftBeside(path) : await makeScratchFolder(path)
  const fresh = join(folder, 'warehouse.duckdb')
  try {
    await mkdir(folder, { recursive: true })
    const { connection, close } = await connect(fresh, 'READ_WRITE', path)
    try {
      await connection.run(`ATTACH ${quotedString(realPath(resolve(path)))} AS old (READ_ONLY)`)
      await connection.run('COPY FROM DATABASE old TO warehouse')
      await connection.run('CHECKPOINT')
    } finally {
      await close()
    }
    await replaceFile(realPath(path), fresh)
  } finally {
    await rm(folder, { recursive: true, force: true })
  }
  await removeDraftsBeside(path)
}

/** Works on a copy where DuckDB can write. If that changes, it replaces the file in one rename on closing. */
async function openCopy(path: string): Promise<DuckDbFile> {
  const folder = await makeScratchFolder(path)
  const removeFolder = (): Promise<void> => rm(folder, { recursive: true, force: true })
  const copy = join(folder, 'warehouse.duckdb')
  const changedAt = (): bigint | undefined => statSync(copy, { bigint: true, throwIfNoEntry: false })?.mtimeNs
  try {
    if (existsSync(path)) await copyFile(path, copy)
    const copiedAt = changedAt()
    const { connection, close } = await connect(copy, 'READ_WRITE', path)
    async function saveAndClose(): Promise<void> {
      await connection.run('CHECKPOINT').finally(close)
      if (changedAt() !== copiedAt) await replaceFile(path, copy)
    }
    return { connection, close: () => saveAndClose().finally(removeFolder) }
  } catch (error) {
    await removeFolder()
    throw error
  }
}

async function replaceFile(path: string, source: string): Promise<void> {
  const draft = draftBeside(path)
  try {
    await copyFile(source, draft)
    if (existsSync(path)) await chmod(draft, statSync(path).mode)
    const handle = await open(draft, 'r+')
    await handle.sync().finally(() => handle.close())
    // A log that is still there belongs to the file that is being replaced.
    await rm(`${path}.wal`, { force: true })
    await rename(draft, path)
    await syncFolder(dirname(path))
  } finally {
    await rm(draft, { force: true })
  }
}

async function connect(path: string, access: Access, shownAs = path): Promise<DuckDbFile> {
  const instance = await openWhenFree(path, access, shownAs)
  const connection = await instance.connect()
  // Blocks are read only as they are needed, so any statement may be the first to meet damage.
  const run = connection.run.bind(connection)
  connection.run = (...statement) =>
    run(...statement).catch((error) => Promise.reject(explainDuckDb(error, shownAs)))
  async function close(): Promise<void> {
    connection.closeSync()
    instance.closeSync()
  }
  try {
    await connection.run("SET TimeZone = 'UTC'")
    if (await isCutShort(connection, path)) throw damaged(shownAs, 'It is shorter than its blocks.')
  } catch (error) {
    await close()
    throw error
  }
  return { connection, close }
}

async function isCutShort(connection: DuckDBConnection, path: string): Promise<boolean> {
  // Blocks that a log has yet to bring in need not be in the file.
  if (existsSync(`${path}.wal`)) return false
  const sql = 'SELECT used_blocks * block_size FROM pragma_database_size()'
  return statSync(path).size < HEADER_BYTES + Number((await connection.runAndReadAll(sql)).value(0, 0))
}

/** Names the cause of a failure that lies with the file or the machine. Any other error stays as it is. */
export function explainDuckDb(error: unknown, path: string): unknown {
  const message = messageOf(error)
  if (error instanceof PipelineError) return error
  if (isOutOfRoom(error)) return new PipelineError(`There is no room left for ${path}. ${message}`)
  if (isOutOfMemory(error)) return new PipelineError(`Could not work on ${path}. ${message}`)
  if (DAMAGE.test(message)) return damaged(path, message)
  return /^(IO|FATAL|TransactionContext) Error/.test(message) ? new PipelineError(message) : error
}

function damaged(path: string, cause: string): PipelineError {
  return new PipelineError(
    `Could not open or read ${path}, which is damaged. Move it away, and the next run makes a new one from the lake. ` +
      `Any tables that you made in it are not in the lake. ${cause}`,
  )
}

/** A DuckDB file takes one writer or many readers, so this waits a little for its turn. */
async function openWhenFree(path: string, access_mode: Access, shownAs: string): Promise<DuckDBInstance> {
  for (let waited = 0; ; waited += LOCK_POLL_MS) {
    try {
      // All that the pipeline needs is built in, and nothing should be downloaded unasked.
      return await DuckDBInstance.create(path, { access_mode, autoinstall_known_extensions: 'false' })
    } catch (cause) {
      if (!/lock on file|used by another process/i.test(messageOf(cause))) {
        const explained = explainDuckDb(cause, shownAs)
        throw explained === cause
          ? new PipelineError(`Could not open ${shownAs}. ${messageOf(cause)}`)
          : explained
      }
      if (waited >= LOCK_WAIT_MS) {
        throw new PipelineError(
          `${path} is open in another program, or a run is loading it. Try again when that has ended.`,
          { cause },
        )
      }
      await sleep(LOCK_POLL_MS)
    }
  }
}
