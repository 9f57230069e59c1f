import { HOUR_MS } from '../calendar.ts'
import { collect } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { ConflictError, nullIfDamaged } from '../errors.ts'
import { type IcebergState, mayBeRegistered, type TableState } from '../lake/iceberg-state.ts'
import type { Store } from '../storage/store.ts'
import { TABLE_NAMES } from '../tables/registry.ts'
import { isOwnAvro, keyIn, TableFolder, type Versions } from './folder.ts'
import { type Entry, liveFiles, type Manifest } from './manifests.ts'
import { readVersionsSince, type Update } from './update.ts'

// Which files the kept snapshots need, and the deletion of the metadata that they do not.

/** How long a replaced version stays, for readers that have just been pointed at it. */
const GRACE_MS = HOUR_MS

/** A manifest list or a manifest, with the location that its table had when it was written. */
interface Named {
  path: string
  location: string
}

/** The key of every data file of a kept snapshot. It asks the manifests, so it holds however far behind they are. */
export async function* filesInSnapshots(
  lake: Store,
  state: IcebergState | undefined,
): AsyncGenerator<string> {
  for (const table of TABLE_NAMES) {
    const folder = new TableFolder(lake, table)
    const { manifests } = await keptBy(folder, state?.tables[table], await folder.listVersions())
    const keys = await mapInParallel(
      manifests.filter(({ isLive }) => isLive),
      async (manifest) => {
        const entries = await readIfSound<Entry>(folder, manifest)
        return entries.map(({ data_file }) => keyIn(data_file.file_path, manifest))
      },
    )
    yield* new Set(keys.flat())
  }
}

/**
 * Deletes a table's old versions, and the manifests and lists that no kept snapshot needs. With `forgets` it
 * spares neither the young ones nor what other writers added, since those describe our files too.
 */
export async function tidyTable(
  folder: TableFolder,
  state: TableState,
  { now, forgets, confirmLease, warn }: Update,
): Promise<void> {
  const objects = await collect(folder.lake.list(folder.prefix))
  // Nothing in the listing is a successor's, then, and no successor will name what is unneeded now.
  await confirmLease()
  const versions = folder.versionsAmong(objects)
  const { lists, manifests } = await keptBy(folder, state, versions)
  // Going on would take every file for unneeded, among them those that the later version shares with ours.
  if (lists.length === 0)
    throw new ConflictError(`Another attempt at this step has replaced ${folder.location}`)
  const needed = new Set([
    folder.hintKey,
    ...versions.files
      .filter(({ number }) => number >= state.version || mayBeRegistered(state, number))
      .map(keyOf),
    ...[...lists, ...manifests].map((file) => keyIn(file.path, file)),
  ])
  const isOld = ({ modifiedAt }: { modifiedAt: number }): boolean => modifiedAt < now - GRACE_MS
  const lastOld = versions.files.findLast(isOld)?.number ?? 0
  const candidates = forgets
    ? objects
    : [
        ...versions.files.filter(({ number }) => number < lastOld && !state.outside.includes(number)),
        ...objects.filter((object) => isOwnAvro(object.key) && isOld(object)),
      ]
  const doomed = candidates.map(keyOf).filter((key) => !needed.has(key))
  if (doomed.length > 0) await folder.lake.delete(doomed)
  // Where engines put the rows that they insert, which may well be copies of ours.
  if (forgets && (await folder.lake.listFolder(`iceberg/${folder.table}/data/`)).names.length > 0) {
    warn(
      `Another writer left files in ${folder.location}/data/, which no table uses. Check them, and delete them.`,
    )
  }
}

/** The files of the snapshots in each version that a reader may be sent to, by the hint or by the catalog. */
async function keptBy(
  folder: TableFolder,
  state: TableState | undefined,
  versions: Versions,
): Promise<{ lists: Named[]; manifests: (Named & { isLive: boolean })[] }> {
  const kept = (await readVersionsSince(folder, state, versions)).map(({ metadata }) => metadata)
  const earlier = versions.files.filter(
    ({ number }) => state && number < state.version && mayBeRegistered(state, number),
  )
  kept.push(...(await mapInParallel(earlier, ({ number }) => folder.readVersion(number))))
  const lists = distinct(
    kept.flatMap(
      (metadata) =>
        metadata?.snapshots.map((each) => ({ path: each['manifest-list'], location: metadata.location })) ??
        [],
    ),
  )
  const manifests = await mapInParallel(lists, async (list) =>
    (await readIfSound<Manifest>(folder, list)).map((manifest) => ({
      path: manifest.manifest_path,
      location: list.location,
      isLive: liveFiles(manifest) > 0,
    })),
  )
  return { lists, manifests: distinct(manifests.flat()) }
}

/** A snapshot that cannot be read needs nothing. */
async function readIfSound<Item>(folder: TableFolder, file: Named): Promise<Item[]> {
  return (await folder.readAvro<Item>(file.path, file).catch(nullIfDamaged)) ?? []
}

function distinct<File extends Named>(files: readonly File[]): File[] {
  return [...new Map(files.map((file) => [file.path, file])).values()]
}

function keyOf({ key }: { key: string }): string {
  return key
}
