import type { ObjectInfo, Store, WholeObject } from '../storage/store.ts'
import { isImmutableKey } from './files.ts'
import { HEAD_KEY } from './head.ts'
import { isWorkKey } from './work.ts'

/**
 * The lake for building steps that follow one another in one call. Their work files never leave memory, and pages
 * and the head are fetched once. The head may thus be stale, which is safe because only a conditional write commits.
 * Parquet in the lake is always read back, for the audit's sake.
 */
export function forOneCall(lake: Store): Store {
  const known = new Map<string, Promise<WholeObject | null>>()
  const isKept = (key: string): boolean =>
    key === HEAD_KEY || isWorkKey(key) || (isImmutableKey(key) && key.endsWith('.json'))
  return {
    location: lake.location,
    get(key): Promise<WholeObject | null> {
      const object = known.get(key) ?? lake.get(key)
      if (isKept(key)) known.set(key, object)
      return object
    },
    async put(key, bytes, condition): Promise<string> {
      known.delete(key)
      const version = isWorkKey(key) ? '' : await lake.put(key, bytes, condition)
      if (isKept(key)) known.set(key, Promise.resolve({ bytes, version }))
      return version
    },
    open: (key) => lake.open(key),
    stat: (key) => lake.stat(key),
    async *list(prefix, after): AsyncGenerator<ObjectInfo> {
      if (!isWorkKey(prefix)) return yield* lake.list(prefix, after)
      for (const key of [...known.keys()].sort())
        if (key.startsWith(prefix)) yield { key, size: 0, version: '', modifiedAt: 0 }
    },
    listFolder: (folder, next) => lake.listFolder(folder, next),
    deleteVersion: (key, version) => lake.deleteVersion(key, version),
    delete: (keys) => lake.delete(keys),
  }
}
