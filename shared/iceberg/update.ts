import { mapInParallel } from '../concurrency.ts'
import { ConflictError, DamagedLakeError } from '../errors.ts'
import type { PartitionChange } from '../lake/changes.ts'
import type { Commit } from '../lake/commit.ts'
import type { TableState } from '../lake/iceberg-state.ts'
import type { TableName } from '../tables/registry.ts'
import { isOwnAvro, stampOf, type TableFolder, type Versions } from './folder.ts'
import type { History, TableMetadata } from './metadata.ts'
import { firstReplacedAt, metadataFor, NO_HISTORY, snapshotsToKeep, withoutSnapshots } from './metadata.ts'
import { addSnapshot } from './snapshots.ts'

const MAX_ATTEMPTS = 3
/** How far back to look for a version of ours. It is the newest, unless others have written since. */
const VERSIONS_SEARCHED = 50

type ChangesByTable = ReadonlyMap<TableName, readonly PartitionChange[]>

/** What the tables of one run have in common. */
export interface Update {
  run: string
  commit: Commit
  now: number
  retentionMs: number
  /** Since the commit that the head's record is of. `null` to compare each table with the whole commit. */
  changes: ChangesByTable | null
  allFiles(): Promise<ChangesByTable>
  /** Whether even a table with no change gets a new version. */
  rewritesAll: boolean
  /** Whether each table starts again from one snapshot. */
  forgets: boolean
  confirmLease(): Promise<unknown>
  warn(warning: string): void
}

/**
 * Brings one table to the commit, given what the head knows of it and a listing from before the lease was last
 * confirmed. A run that stalls after that finds its version's number taken, or the hint changed, and so never
 * moves a table back. Answers `undefined` if someone else's table stands in its place.
 */
export async function updateTable(
  folder: TableFolder,
  known: TableState | undefined,
  listed: Versions,
  update: Update,
): Promise<TableState | undefined> {
  let versions = listed
  for (let attempt = 1; ; attempt++) {
    try {
      return await attemptUpdate(folder, known, versions, update)
    } catch (error) {
      if (!(error instanceof ConflictError) || attempt === MAX_ATTEMPTS) throw error
    }
    versions = await folder.listVersions()
    await update.confirmLease()
  }
}

export function hasExpiredSnapshot({ replacedAt }: TableState, cutoff: number): boolean {
  return replacedAt !== null && replacedAt < cutoff
}

/** The versions from the one that the head knows on, oldest first. Those that are not ours have no metadata. */
export function readVersionsSince(
  folder: TableFolder,
  known: TableState | undefined,
  { files }: Versions,
): Promise<{ number: number; metadata: TableMetadata | null }[]> {
  const since = files.filter(({ number }) => number >= (known?.version ?? 0))
  const searched = since.filter(
    ({ number }, i) => number === known?.version || i >= since.length - VERSIONS_SEARCHED,
  )
  return mapInParallel(searched, async ({ number }) => ({
    number,
    metadata: await folder.readVersion(number),
  }))
}

async function attemptUpdate(
  folder: TableFolder,
  known: TableState | undefined,
  versions: Versions,
  update: Update,
): Promise<TableState | undefined> {
  const { now, retentionMs, warn } = update
  const changes = known?.stamp === stampOf(versions) ? update.changes : null
  const isUnchanged = changes && !changes.has(folder.table) && !update.rewritesAll
  if (known && isUnchanged && !hasExpiredSnapshot(known, now - retentionMs)) return known

  const read = await readVersionsSince(folder, known, versions)
  const last = read.findLast(({ metadata }) => metadata)?.metadata
  if (!known && !last && (await holdsOtherTable(folder))) {
    warn(
      `${folder.location} holds an Iceberg table that this lake did not write, so ${folder.table} has none. ` +
        'Move that folder away, and run again.',
    )
    return undefined
  }
  const outside = read.filter(({ number, metadata }) => !metadata && number !== known?.version)
  for (const { number } of outside) warn(describeOutsideCommit(folder.table, folder.versionKey(number)))
  if (known && !last)
    warn(describeLoss(folder.table, `${folder.versionKey(known.version)} is missing or damaged`))

  // The snapshots of a lake that has moved name files where it used to be.
  const history =
    last?.location === folder.location && !update.forgets ? last : withoutSnapshots(last ?? NO_HISTORY)
  const extended = await extend(folder, history, changes, update)
  const metadata = metadataFor(
    folder,
    { ...extended, snapshots: snapshotsToKeep(extended.snapshots, now, retentionMs) },
    now,
  )
  const version = Math.max(known?.version ?? 0, versions.files.at(-1)?.number ?? 0) + 1
  return {
    ...known,
    version,
    stamp: await folder.writeVersion(version, metadata, versions),
    replacedAt: firstReplacedAt(metadata),
    outside: [...(known?.outside ?? []), ...outside.map(({ number }) => number)],
  }
}

/** Starts afresh if the current snapshot cannot be read. */
async function extend(
  folder: TableFolder,
  history: History,
  changes: ChangesByTable | null,
  update: Update,
): Promise<History> {
  const { run, commit } = update
  const isFirst = history.snapshots.length === 0
  const isWhole = changes === null || isFirst
  const own = (isWhole ? await update.allFiles() : changes).get(folder.table) ?? []
  try {
    return await addSnapshot(folder, history, { run, commit, changes: own, isWhole })
  } catch (error) {
    if (!(error instanceof DamagedLakeError) || isFirst) throw error
    update.warn(describeLoss(folder.table, error.problem))
    return extend(folder, withoutSnapshots(history), null, update)
  }
}

/** Before format 2, `iceberg/` was free for anyone's use. */
async function holdsOtherTable({ lake, prefix }: TableFolder): Promise<boolean> {
  for await (const { key } of lake.list(prefix)) {
    if (/\.(avro|json|gz|text)$/.test(key) && !isOwnAvro(key)) return true
  }
  return false
}

export function describeOutsideCommit(table: TableName, where: string): string {
  return (
    `Another writer committed to the Iceberg table ${table} (${where}). The table follows the raw files, so ` +
    'that commit is superseded. Give other engines read-only access.'
  )
}

function describeLoss(table: TableName, problem: string): string {
  return `${problem}. The Iceberg table ${table} was written anew, without its earlier snapshots.`
}

/** The number of the last commit that changed a table, or 0 if that cannot be told. */
export async function commitShownBy(folder: TableFolder): Promise<number> {
  const newest = (await folder.listVersions()).files.at(-1)
  const { snapshots = [] } = (newest && (await folder.readVersion(newest.number))) ?? {}
  return Number(snapshots.at(-1)?.summary['sparkify.commit'] ?? 0)
}
