import { readErasedUsers } from '../../lake/erased-users.ts'
import { EMBEDDED, HEAD_KEY, type Head, mustClear, warehousesOf } from '../../lake/head.ts'
import type { Store } from '../../storage/store.ts'

// An erasure is finished once its commit is made, the Iceberg tables and each warehouse are cleared, and the
// lake is swept. The head records each of those, so that any later run can do what is left.

/** The places that may still hold erased users: the lake, and the warehouses that it is known to have filled. */
export async function erasureRemains(lake: Store, head: Head, hasEmbedded = false): Promise<string[]> {
  const { erasure } = head
  const warehouses = [...(hasEmbedded ? [EMBEDDED] : []), ...warehousesOf(head)]
  const { lastErasure } = await readErasedUsers(lake)
  if (lastErasure > (erasure?.revision ?? 0)) return ['the lake', ...warehouses]
  return [...(erasure?.sweeps === 0 ? ['the lake'] : []), ...warehouses.filter((id) => mustClear(head, id))]
}

/** Where a run cannot vouch for erased users. */
export async function uncheckedPlaces(lake: Store, { settings }: Head): Promise<string[]> {
  return [
    ...(settings?.fields ?? []).map(
      ({ column }) => `The own field ${column}, in rows of no user or of another`,
    ),
    ...(settings?.rules || settings?.formerUserIds
      ? ['The rules, and the keys in which earlier rules found the user']
      : []),
    'The paths of raw files, and the keys that findings name',
    'Events whose userId is missing or renamed',
    "Tables in the warehouse that are not the pipeline's",
    ...(await oldVersionsOf(lake)),
  ]
}

/** In a versioned bucket a deletion only hides a file. */
export async function oldVersionsOf(lake: Store): Promise<string[]> {
  if (!(await lake.stat(HEAD_KEY))?.isVersioned) return []
  return [
    `Old versions under ${lake.location}, since that bucket is or was versioned. Delete them, or let them expire`,
  ]
}
