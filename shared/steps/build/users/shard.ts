import { pMapIterable } from 'p-map'
import { dayOf, type Span } from '../../../calendar.ts'
import { groupBy, sum } from '../../../collections.ts'
import { at, countRows, rowsWhere, takeRows } from '../../../columns/columns.ts'
import { allOf, mapInParallel } from '../../../concurrency.ts'
import type { Commit, Rollup } from '../../../lake/commit.ts'
import type { DataFile } from '../../../lake/files.ts'
import { overlapping, type Shard, shardsOfRows, shardsWithin } from '../../../lake/shards.ts'
import type { UserSummary } from '../../../tables/records.ts'
import { tablesOfKind } from '../../../tables/registry.ts'
import { mergeSummaries, USER_SUMMARY } from '../../../tables/user-summary.ts'
import type { Build } from '../build.ts'
import { joinDimensions, type SomeDimensions, writeDimensions } from '../dimensions.ts'
import { readSummary } from '../layers.ts'
import { narrow } from '../pieces.ts'
import { isSameSpan, type Merge, type Replay, type Stretch } from './replay.ts'

const SUMMARIES_IN_FLIGHT = 8

export interface BuiltUsers {
  dimensions: SomeDimensions
  /** In the order of `rollupsToWrite`. */
  rollups: DataFile[]
}

type Read = () => Promise<UserSummary>

/** Replays one shard. `batches` has its rows of each of the replay's batches. */
export async function replayShard(
  build: Build,
  replay: Replay,
  shard: Shard,
  batches: readonly DataFile[][][],
): Promise<BuiltUsers> {
  const { lake, writer, previous } = build
  const written: { span: Span; file: DataFile }[] = []
  const reader =
    (files: DataFile[], from = shard.count): Read =>
    async () => {
      const all = await readSummary(lake, files)
      return narrow(USER_SUMMARY, all, { by: all.user_id, from, to: shard })
    }
  const readersOf = (source: Stretch): Read[] => {
    if (typeof source === 'number') return (batches[source] ?? []).map((files) => reader(files))
    const fresh = written.find(({ span }) => isSameSpan(span, source))
    if (fresh) return [reader([fresh.file])]
    // A rollup keeps its shards until it is next written, so it may have fewer than the users.
    const { summaries } = replay.valid.find(({ span }) => isSameSpan(span, source)) as Rollup
    return overlapping(summaries, shard).map((file) => reader([file], summaries.length))
  }
  const merge = ({ sources }: Merge): Promise<UserSummary> => mergeInOrder(build, sources.flatMap(readersOf))
  const rollUp = async ({ span }: Merge, rows: UserSummary): Promise<void> => {
    const old = previous.users.rollups.find((each) => each.span.start === span.start)?.summaries[shard.index]
    const name = `user-rollup-${dayOf(span.start)}-${dayOf(span.end)}`
    written.push({ span, file: await writer.columns(name, USER_SUMMARY, rows, old) })
  }

  for (const each of replay.finished) await rollUp(each, await merge(each))
  const [earlier, latest] = await allOf(merge(replay.earlier), merge(replay.latest))
  const [dimensions] = await allOf(
    writeUsers(build, shardsWithin(shard, replay.files), mergeSummaries([earlier, latest])),
    replay.rollsUp && rollUp(replay.earlier, earlier),
  )
  return { dimensions, rollups: written.map(({ file }) => file) }
}

/** In small files, since one user's change replaces a whole file. */
async function writeUsers(build: Build, files: Shard[], all: UserSummary): Promise<SomeDimensions> {
  const shards = shardsOfRows(all.user_id, files[0]?.count ?? 1)
  const rows = groupBy(rowsWhere(all), (row) => at(shards, row))
  const written = await mapInParallel(files, (shard) => {
    const summary = takeRows(USER_SUMMARY, all, rows.get(shard.index) ?? [])
    return writeDimensions(build, shard, tablesOfKind('user'), { summary })
  })
  return joinDimensions(written)
}

/** Takes what each shard has built. */
export function withUsers(next: Commit, replay: Replay, shards: readonly BuiltUsers[]): Commit {
  const fresh = rollupsToWrite(replay).map(({ span }, i) => ({
    span,
    summaries: shards.map(({ rollups }) => rollups[i] as DataFile),
  }))
  const { start, end } = replay.earlier.span
  const valid = replay.valid.filter(
    ({ span }) => span.start !== start || (!replay.rollsUp && span.end <= end),
  )
  return {
    ...next,
    users: { shards: replay.shards, files: replay.files, rollups: [...valid, ...fresh] },
    dimensions: { ...next.dimensions, ...joinDimensions(shards.map(({ dimensions }) => dimensions)) },
  }
}

export function mergeFiles(build: Build, slices: readonly DataFile[][]): Promise<UserSummary> {
  return mergeInOrder(
    build,
    slices.map((files) => () => readSummary(build.lake, files)),
  )
}

function rollupsToWrite({ finished, earlier, rollsUp }: Replay): Merge[] {
  return rollsUp ? [...finished, earlier] : finished
}

/** Merges whenever the rows that wait outnumber the merged ones, which bounds both the memory and the work. */
async function mergeInOrder({ limits }: Build, readers: readonly Read[]): Promise<UserSummary> {
  let held: UserSummary[] = []
  for await (const summary of pMapIterable(readers, (read) => read(), { concurrency: SUMMARIES_IN_FLIGHT })) {
    held.push(summary)
    const merged = countRows(held[0] as UserSummary)
    if (sum(held, countRows) > 2 * merged + limits.partRows) held = [mergeSummaries(held)]
  }
  return mergeSummaries(held)
}
