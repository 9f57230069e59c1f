import { DAY_MS, dayOf } from '../calendar.ts'
import { groupBy, sum } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { digest } from '../digest.ts'
import { DamagedLakeError } from '../errors.ts'
import { filesNotIn, type PartitionChange } from '../lake/changes.ts'
import { type Commit, rowCounts } from '../lake/commit.ts'
import { isDayTable } from '../tables/registry.ts'
import { schemasOf } from '../tables/schemas.ts'
import type { TableFolder } from './folder.ts'
import type { Draft, Entry, Manifest } from './manifests.ts'
import { encodeManifest, encodeManifestList, entryFor, liveFiles, STATUS } from './manifests.ts'
import { type History, type Snapshot, schemaFor } from './metadata.ts'
import { fieldsOf, partitionFieldsOf } from './schema.ts'

/** What a table is to show. */
export interface Target {
  run: string
  commit: Commit
  /** Since its current snapshot, or, if `isWhole`, since an empty table. */
  changes: readonly PartitionChange[]
  isWhole: boolean
}

/** What becomes of the manifest of one month, or of a whole table that is not partitioned. */
interface MonthUpdate {
  standing: Manifest | undefined
  /** `null` if the standing manifest is still right. */
  entries: Entry[] | null
  deleted: Entry[]
}

/**
 * Adds a snapshot of the commit to a table's history, unless the current one shows it already. It writes the
 * manifests of the months that changed, and reuses the rest. No reader sees them until a version names them.
 */
export async function addSnapshot(folder: TableFolder, history: History, target: Target): Promise<History> {
  const parent = history.snapshots.at(-1)
  const draft = draftFor(folder, history, target)
  const hasSameSchema = parent?.['schema-id'] === draft.schema['schema-id']
  if (hasSameSchema && !target.isWhole && target.changes.length === 0) return history

  const standing = parent ? await folder.readAvro<Manifest>(parent['manifest-list']) : []
  const updates = await reviseMonths(draft, standing, target)
  if (hasSameSchema && updates.every(({ entries }) => entries === null)) return history

  // Deleted files get a manifest to themselves, which the next snapshot simply leaves out.
  const contents = [...updates.map(({ entries }) => entries ?? []), updates.flatMap(({ deleted }) => deleted)]
  const fresh = await Promise.all(
    contents.filter((entries) => entries.length > 0).map((entries) => encodeManifest(draft, entries)),
  )
  const reused = updates.flatMap(({ standing, entries }) => (entries === null && standing) || [])
  const added = fresh.map(({ manifest }) => manifest)
  const summary = summarize(folder, target.commit, added, reused)
  const list = await encodeManifestList(draft, [...reused, ...added])
  await mapInParallel([...fresh, list], ({ key, bytes }) => folder.lake.put(key, bytes))

  const snapshot: Snapshot = {
    'snapshot-id': draft.id,
    'parent-snapshot-id': draft.parentId,
    'sequence-number': draft.sequence,
    'timestamp-ms': target.commit.committedAt,
    'manifest-list': folder.pathOf(list.key),
    'schema-id': draft.schema['schema-id'],
    summary,
  }
  return {
    ...history,
    schemas: [...new Set([...history.schemas, draft.schema])],
    snapshots: [...history.snapshots, snapshot],
  }
}

function draftFor(folder: TableFolder, history: History, { run, commit }: Target): Draft {
  const parent = history.snapshots.at(-1)
  const fields = fieldsOf(schemasOf(commit.settings.fields).tables[folder.table])
  return {
    folder,
    // The id is in each file's name. So no two runs share a file, and a repeated step writes the same ones.
    id: Number.parseInt(digest(`${run} ${folder.table}`).slice(0, 12), 16) + 1,
    parentId: parent?.['snapshot-id'],
    // The commit's own number, unless the lake was restored to an earlier one.
    sequence: Math.max(commit.sequence, (parent?.['sequence-number'] ?? 0) + 1),
    schema: schemaFor(history, fields),
    partitionFields: partitionFieldsOf(folder.table, fields),
  }
}

function reviseMonths(draft: Draft, manifests: readonly Manifest[], target: Target): Promise<MonthUpdate[]> {
  const live = manifests.filter((manifest) => liveFiles(manifest) > 0)
  const standing = new Map(live.map((manifest) => [monthOf(manifest), manifest]))
  const changes = groupBy(target.changes, ({ table, partition }) =>
    isDayTable(table) ? partition.slice(0, 7) : '',
  )
  const months = [...new Set([...standing.keys(), ...changes.keys()])].sort()
  return mapInParallel(months, (month) =>
    revise(draft, standing.get(month), changes.get(month) ?? [], target.isWhole),
  )
}

function monthOf({ partitions: [days] }: Manifest): string {
  return days ? dayOf(days.lower_bound.readInt32LE() * DAY_MS).slice(0, 7) : ''
}

async function revise(
  draft: Draft,
  standing: Manifest | undefined,
  changes: readonly PartitionChange[],
  isWhole: boolean,
): Promise<MonthUpdate> {
  if (!isWhole && changes.length === 0) return { standing, entries: null, deleted: [] }
  const { folder } = draft
  const old = standing ? await folder.readAvro<Entry>(standing.manifest_path) : []
  const had = new Set(old.map(({ data_file }) => data_file.file_path))
  const wanted = new Set(changes.flatMap(({ after }) => after).map(({ key }) => folder.pathOf(key)))
  const dropped = new Set(
    changes.flatMap(({ before, after }) => filesNotIn(before, after)).map(({ key }) => folder.pathOf(key)),
  )
  const stays = ({ data_file: { file_path } }: Entry): boolean =>
    isWhole ? wanted.has(file_path) : !dropped.has(file_path)

  const added = changes.flatMap(({ partition, after }) =>
    after
      .filter(({ key, rows }) => rows > 0 && !had.has(folder.pathOf(key)))
      .map((file) => entryFor(draft, file, partition)),
  )
  const existing = old.filter(stays).map((entry) => ({ ...entry, status: STATUS.existing }))
  const deleted = old
    .filter((entry) => !stays(entry))
    .map((entry) => ({ ...entry, status: STATUS.deleted, snapshot_id: draft.id }))
  return { standing, entries: added.length + deleted.length > 0 ? [...existing, ...added] : null, deleted }
}

/** Throws unless the manifests hold as many rows as the commit counts. */
function summarize(
  { table }: TableFolder,
  commit: Commit,
  fresh: readonly Manifest[],
  reused: readonly Manifest[],
): Snapshot['summary'] {
  const all = [...fresh, ...reused]
  const counts = {
    'sparkify.commit': commit.sequence,
    'added-data-files': sum(fresh, (each) => each.added_files_count),
    'added-records': sum(fresh, (each) => each.added_rows_count),
    'deleted-data-files': sum(fresh, (each) => each.deleted_files_count),
    'deleted-records': sum(fresh, (each) => each.deleted_rows_count),
    'total-data-files': sum(all, liveFiles),
    'total-records': sum(all, (each) => each.added_rows_count + each.existing_rows_count),
    'total-delete-files': 0,
    'total-position-deletes': 0,
    'total-equality-deletes': 0,
  }
  const rows = rowCounts(commit)[table]
  if (counts['total-records'] !== rows) {
    throw new DamagedLakeError(
      `The Iceberg manifests of ${table} hold ${counts['total-records']} rows where the commit has ${rows}`,
      'Rebuild the lake.',
    )
  }
  const removal = counts['added-data-files'] > 0 ? 'overwrite' : 'delete'
  return {
    operation: counts['deleted-data-files'] > 0 ? removal : 'append',
    ...Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, String(count)])),
  }
}
