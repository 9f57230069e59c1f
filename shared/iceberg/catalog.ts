import { ConflictError } from '../errors.ts'
import type { TableSchema } from '../tables/column.ts'
import type { TableName } from '../tables/registry.ts'
import { type TableFolder, versionIn } from './folder.ts'
import { describeOutsideCommit, type Update } from './update.ts'

/** Where engines that do not read a table's hint look up its current version. On AWS, that is Glue. */
export interface IcebergCatalog {
  /** `null` if the table is not registered. */
  find(table: TableName): Promise<CatalogEntry | null>
  /** Throws a `ConflictError` unless the table's entry is still `replaced`. */
  point(table: CatalogTable, replaced: CatalogEntry | null): Promise<void>
}

export interface CatalogEntry {
  metadataLocation: string | undefined
  /** Changes with every update. */
  revision: string | undefined
  /** All else that the catalog notes of the table, which an update keeps. */
  properties?: Record<string, string>
}

export interface CatalogTable {
  name: TableName
  location: string
  metadataLocation: string
  columns: TableSchema
}

const MAX_ATTEMPTS = 3

/**
 * Points the catalog at a version, and answers with the version that it then names. That is a later one if
 * another attempt at this step got further. It looks before it confirms the lease, so a stalled run's update conflicts.
 */
export async function register(
  catalog: IcebergCatalog,
  folder: TableFolder,
  { version, columns }: { version: number; columns: TableSchema },
  { confirmLease, warn }: Pick<Update, 'confirmLease' | 'warn'>,
): Promise<number> {
  const { table: name, location } = folder
  const pathOf = (number: number): string => folder.pathOf(folder.versionKey(number))
  for (let attempt = 1; ; attempt++) {
    const entry = await catalog.find(name)
    const standing = entry?.metadataLocation
    const number = standing ? versionIn(standing) : null
    if (standing && number === null) warn(describeOutsideCommit(name, standing))
    if (number !== null && number >= version && standing === pathOf(number)) {
      if (number === version || (await folder.lake.stat(folder.versionKey(number)))) return number
    }
    await confirmLease()
    try {
      await catalog.point({ name, location, metadataLocation: pathOf(version), columns }, entry)
      return version
    } catch (error) {
      // A request whose answer was lost is sent again, and then conflicts with its own first attempt.
      if (!(error instanceof ConflictError) || attempt === MAX_ATTEMPTS) throw error
    }
  }
}
