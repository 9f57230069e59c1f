import { type BigIntStats, type Dirent, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { PipelineError } from '../../errors.ts'
import { compareBytes } from '../../order.ts'
import { unlessMissing } from '../errors.ts'
import type { ObjectInfo } from '../store.ts'
import { describeBrokenLink, describeFile, isFileName, PRIVATE_FOLDER, statLink, statPath } from './files.ts'

export function* listFiles(root: string, prefix: string, after = ''): Generator<ObjectInfo> {
  /** A folder's key is empty or ends in `/`. */
  function* visit(key: string, ancestors: readonly BigIntStats[]): Generator<ObjectInfo> {
    const isPassed = compareBytes(key, after) <= 0
    if (isPassed && key !== '' && !(key.endsWith('/') && after.startsWith(key))) return
    const path = join(root, key.replace(/\/$/, ''))
    const stats = statPath(path) ?? statLink(path)
    if (!stats) return refuseUndecodedName(path)
    if (key !== '' && !key.endsWith('/')) {
      if (stats.isFile() || stats.isSymbolicLink()) yield describeFile(key, stats)
      return
    }
    // To list nothing would say that the folder's files are gone.
    if (stats.isSymbolicLink()) throw new PipelineError(describeBrokenLink(path))
    // A link back to a folder above would only list the same files again, for ever.
    if (ancestors.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino)) return

    const lineage = [...ancestors, stats]
    for (const name of namesTowards(path, prefix.slice(key.length))) {
      if (key + name !== `${PRIVATE_FOLDER}/`) yield* visit(key + name, lineage)
    }
  }
  yield* visit('', [])
}

export function listNames(root: string, folder: string): string[] {
  return namesTowards(join(root, folder), '').filter((name) => folder + name !== `${PRIVATE_FOLDER}/`)
}

/** The names in a folder that can lead to a key starting with `rest`, in the order of those keys. */
function namesTowards(folder: string, rest: string): string[] {
  const slash = rest.indexOf('/')
  if (slash >= 0) return isFileName(rest.slice(0, slash)) ? [rest.slice(0, slash + 1)] : []

  const entries = unlessMissing(() => readdirSync(folder, { withFileTypes: true })) ?? []
  return entries
    .filter(({ name }) => name.startsWith(rest))
    .map((entry) => (isFolder(folder, entry) ? `${entry.name}/` : entry.name))
    .sort(compareBytes)
}

function isFolder(parent: string, entry: Dirent): boolean {
  const target = entry.isSymbolicLink() ? statPath(join(parent, entry.name)) : entry
  return target?.isDirectory() ?? false
}

/** Such a file cannot be found again by the name that Node reports, and skipping it would lose its data. */
function refuseUndecodedName(path: string): void {
  if (path.includes('\ufffd')) throw new PipelineError(`The name of ${path} is not valid UTF-8. Rename it.`)
}
