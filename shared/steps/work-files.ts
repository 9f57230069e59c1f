import type { Span } from '../calendar.ts'
import type { CatalogShard, Commit, Day, Slice } from '../lake/commit.ts'
import type { DataFile } from '../lake/files.ts'
import type { EventPart, StagedPart } from '../lake/parts.ts'
import { WorkFile } from '../lake/work.ts'
import type { UnknownKeys } from '../raw/profile.ts'
import type { TableName } from '../tables/registry.ts'
import type { Sample } from './batches.ts'
import type { UserSample } from './build/users/sample.ts'

// What the building steps hand on, in the order in which they write it. Each file has one writer and no
// step changes what it read, so any step can be retried.

export interface Planned extends UnknownKeys {
  /** If not, the run goes straight on to publishing. */
  needsCommit: boolean
  /** Whether one call can build and commit it all. */
  isSmall: boolean
  /** Whether a big catalog changes. It then has this many shards, and this many batches of new records. */
  changesShards: boolean
  shards: number
  newSongs: number
  /** Whether erased users' rows may have to be taken out. */
  erases: boolean
  /** Whether staged events are written again before the build, for that or because they are out of order. */
  restages: boolean
  cleansUp: boolean
  files: number
  pruned: number
  records: number
  rejected: number
  erased: number
  /** When the oldest file that the run takes in was read, if it takes any. */
  stagedAt?: number
  /** The raw files that keep their earlier reading, since new rules would reject some of their records. */
  slips: Sample
  warnings: string[]
}

export interface Plan {
  /** What the step answered. */
  planned: Planned
  /** The next commit with its sources done. Its tables are still the last commit's. */
  draft: Commit
  /** The inbox keys that it accounts for. */
  receipts: string[]
  /** For a first commit, a rebuild or format 1: every table file is made anew from the staged rows. */
  rewritesAll: boolean
  /** The tables that are new, or whose description has changed. They are built for all of history. */
  stale: TableName[]
  /** From an earlier format, whose slices do not say which parts they hold. */
  upgrades: boolean
  /** Which staged events may be erased users'. */
  erases: 'everywhere' | 'in new parts' | null
  /** `null` if the catalog stays as it is. */
  songs: SongChanges | null
  events: DayChanges
}

export interface SongChanges {
  /** In batches, for a catalog that has several shards. */
  added: StagedPart[][]
  /** Raw files whose earlier records go. */
  withdrawn: string[]
  /** Whether those are all the records that the catalog has. */
  withdrawsAll: boolean
  /** Whether the tables are built from all records, and not only from those that change. */
  isStale: boolean
  /** How many shards the catalog is to have. */
  shards: number
}

export interface DayChanges {
  days: Record<string, Day>
  /** The keys of the parts that this run adds. */
  newParts: string[]
  /** The days whose layers are to be merged into their slices. */
  quiet: string[]
}

export interface BuiltCatalog {
  catalog: CatalogShard[]
  dimensions: Partial<Commit['dimensions']>
  /** The hashes of the match keys that changed. */
  changedKeys: DataFile[]
  newDuplicates: number
}

export interface SliceTask {
  day: string
  name: string
  span: Span
  parts: EventPart[]
  /** The keys of those that this run adds. */
  newParts: string[]
  /** The slice and its layers, which hold some of those parts already. None if it must be built anew. */
  standing: Slice[]
  /** Of the next commit. */
  sequence: number
  /** Whose files to keep where the new ones come out the same. */
  previous: Slice | null
  /** If given, its events have not changed, and its other tables keep their files. */
  onlyTables?: TableName[]
}

export interface SliceList {
  batches: number
  /** The days that change whatever the batches find, with only the slices that stay valid. */
  days: Record<string, Day>
}

export interface BuiltSlice {
  day: string
  /** The slice and layers that stay, if it is a layer on those. */
  beneath: Slice[]
  slice: Slice
  /** All that it was built from. */
  parts: EventPart[]
  users: UserSample
  /** Staged events that lost to another, and how many of them this run brought. */
  duplicates: number
  newDuplicates: number
  /** Of the events that this run brought. */
  newRejected: number
}

export const PLAN = new WorkFile<Plan>('plan')
/** What a `Build` needs of the plan. */
export const PREVIOUS = new WorkFile<Commit>('previous')
export const BUILT_CATALOG = new WorkFile<BuiltCatalog>('catalog')
export const SLICE_TASKS = new WorkFile<SliceTask[]>('slice-tasks')
export const SLICE_LIST = new WorkFile<SliceList>('slice-list')
export const BUILT_SLICES = new WorkFile<BuiltSlice[]>('slices')
/** The next commit, complete and waiting for its audit. */
export const CANDIDATE = new WorkFile<Commit>('candidate')
