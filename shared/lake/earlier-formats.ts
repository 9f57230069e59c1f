import { DAY_MS, type Span } from '../calendar.ts'
import { sum } from '../collections.ts'
import { tablesOfFormat2 } from '../tables/schemas.ts'
import type { Checks } from './checks.ts'
import type { CatalogShard, Commit, DimensionFiles, SliceCounts } from './commit.ts'
import type { DataFile } from './files.ts'
import type { Versioned } from './format.ts'
import { DEFAULT_SETTINGS, MAX_RETENTION_DAYS, type SongsLayout } from './settings.ts'

// How the commits of formats 1 and 2 are read. Their pages need no converting.

type EarlierShard = Omit<CatalogShard, 'matchIndex'> & { matchIndex: DataFile | DataFile[] | null }

type Sharded = Omit<Partial<Commit>, 'catalog'> & { catalog: EarlierShard[] }

/** A commit that has no list of shards: every one of format 1, and some of format 2. */
interface Unsharded extends Omit<Partial<Commit>, 'catalog' | 'users'> {
  catalog: Pick<EarlierShard, 'records' | 'matchIndex' | 'conflicts'>
  rollups: { span: Span; summary: DataFile }[]
}

interface CommitOfFormat1 extends Pick<Commit, 'format' | 'sequence' | 'run' | 'committedAt' | 'fileTotals'> {
  songsLayout: SongsLayout
  catalog: Pick<EarlierShard, 'records' | 'matchIndex'> & { songs: DimensionFiles; artists: DataFile | null }
  users: { users: DataFile | null; levels: DataFile | null; rollups: Unsharded['rollups'] }
  sliceTotals: SliceCounts & { plays: number; instants: number }
}

export function inTodaysShape(stored: Versioned): Partial<Commit> {
  if (stored.format === 1) return withBuckets(asOneShard(fromFormat1(stored as CommitOfFormat1)))
  if (stored.format > 2) return withBuckets(stored as unknown as Sharded)
  // Format 2 gained shards without saying so. Only its earlier shape has `rollups` at the top.
  const { builtWith: _builtWith, ...commit } = stored as Commit & { builtWith: string }
  const sharded =
    'rollups' in commit ? asOneShard(commit as unknown as Unsharded) : (commit as unknown as Sharded)
  return { ...withBuckets(sharded), tables: tablesOfFormat2(commit.settings.fields) }
}

function withBuckets({ catalog, ...same }: Sharded): Partial<Commit> {
  return {
    ...same,
    catalog: catalog.map((shard) => ({ ...shard, matchIndex: [shard.matchIndex ?? []].flat() })),
  }
}

function asOneShard({ catalog, rollups, ...same }: Unsharded): Sharded {
  const songs = sum(Object.values(same.dimensions?.songs ?? {}), (file) => file.rows)
  return {
    ...same,
    catalog: [{ ...catalog, songs, winners: null }],
    users: {
      shards: 1,
      rollups: rollups.map(({ span, summary }) => ({ span, summaries: [summary] })),
    },
  }
}

/** It records no tables, so the next run writes every table file anew. */
function fromFormat1({ songsLayout, catalog, users, sliceTotals, ...same }: CommitOfFormat1): Unsharded {
  const { plays, instants, ...counts } = sliceTotals
  const whole = (file: DataFile | null): DimensionFiles => (file ? { '': file } : {})
  const dimensions = {
    users: whole(users.users),
    user_levels: whole(users.levels),
    songs: catalog.songs,
    artists: whole(catalog.artists),
  }
  return {
    ...same,
    settings: { ...DEFAULT_SETTINGS, songsLayout },
    dimensions: dimensions as Commit['dimensions'],
    catalog: { records: catalog.records, matchIndex: catalog.matchIndex, conflicts: [] },
    rollups: users.rollups,
    sliceTotals: counts,
    dayRows: { songplays: plays, time: instants } as Commit['dayRows'],
  }
}

/**
 * Format 1 did not record the retention, but the cutoff of its last clean-up lies that far behind its last run,
 * or up to a seventh further. So a long retention comes out somewhat longer, and never shorter.
 */
export function retentionOfFormat1(
  { cleanUp: { cutoff }, checks }: { cleanUp: { cutoff: number }; checks: Checks },
  { committedAt }: Commit,
): number {
  const { retentionDays: usual } = DEFAULT_SETTINGS
  const days = Math.ceil((Math.max(committedAt, checks.lastAt) - cutoff) / DAY_MS)
  return cutoff > 0 && days > usual + 1 ? Math.min(days, MAX_RETENTION_DAYS) : usual
}
