import { resolve, sep } from 'node:path'
import { UsageError } from '../../shared/errors.ts'
import { isLitter, LAKE_FOLDERS, prefixesOf, type RawFolders } from '../../shared/raw/folders.ts'
import { realPath } from '../../shared/storage/real-path.ts'
import { isS3Url, type Store } from '../../shared/storage/store.ts'

/** Refuses a lake that would read its own files as raw data, or delete raw files as its own leftovers. */
export function refuseLakeInRaw(raw: Store, lake: Store, folders: RawFolders): void {
  for (const prefix of prefixesOf(folders)) {
    const rawFolder = realLocation(raw, prefix)
    for (const name of LAKE_FOLDERS) {
      const lakeFolder = realLocation(lake, name)
      if (rawFolder.startsWith(lakeFolder)) {
        throw new UsageError(
          `The raw files in ${rawFolder} lie in the lake's own folder ${name}, where a run deletes what it ` +
            'does not know. Give --out a folder of its own.',
        )
      }
      if (lakeFolder.startsWith(rawFolder) && !isLitter(lakeFolder.slice(rawFolder.length, -1))) {
        throw new UsageError(
          `The lake ${lake.location} lies in the raw folder ${prefix}, so it would read its own files. ` +
            `Give --out a folder outside ${rawFolder}.`,
        )
      }
    }
  }
}

/** Where a store's folder really lies, ending in `/`. One folder holds another if its answer starts the other's. */
function realLocation({ location }: Store, folder: string): string {
  if (isS3Url(location)) return `${location}/${folder}`
  return `${realPath(resolve(location, folder)).replaceAll(sep, '/').replace(/\/$/, '')}/`
}
