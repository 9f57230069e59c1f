import type { TableName } from '../tables/registry.ts'

/** What the head remembers of the Iceberg tables, so that a run need not read them to know what is owed. */
export interface IcebergState {
  /** Where the lake lay, since every path in them is absolute. */
  root: string
  /** A table is absent while someone else's stands in its place. */
  tables: Partial<Record<TableName, TableState>>
  tidiedAt: number
}

export interface TableState {
  version: number
  /** The `stampOf` its folder as we left it. */
  stamp: string
  /** When its oldest snapshot was replaced. `null` if it has only the current one. */
  replacedAt: number | null
  /** Versions that other writers made. They are not ours to delete. */
  outside: number[]
  /** The version that the catalog was last pointed at. Its files stay until the catalog moves on, or it is forgotten and this is 0. */
  registered?: number
  /** The last version that a run set out to register. That run may have died between doing so and saying so. */
  offered?: number
}

/** Whether the catalog may name this version. */
export function mayBeRegistered(
  { registered = 0, offered = registered }: TableState,
  version: number,
): boolean {
  return version >= registered && version <= offered
}
