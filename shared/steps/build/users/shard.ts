import { pMapIterable } from 'p-map'
import { dayOf, type Span } from '../../../calendar.ts'
import { sum } from '../../../collections.ts'
import { countRows } from '../../../columns/columns.ts'
import { allOf } from '../../../concurrency.ts'
import type { Commit, Rollup } from '../../../lake/commit.ts'
import { type DataFile, readColumns } from '../../../lake/files.ts'
import { overlapping, type Shard } from '../../../lake/shards.ts'
import type { UserSummary } from '../../../tables/records.ts'
import { tablesOfKind } from '../../../tables/registry.ts'
import { mergeSummaries, USER_SUMMARY } from '../../../tables/user-summary.ts'
import type { Build } from '../build.ts'
import { joinDimensions, type SomeDimensions, writeDimensions } from '../dimensions.ts'
import { narrow } from '../pieces.ts'
import { isSameSpan, type Merge, type Replay, type Stretch } from './replay.ts'

const SUMMARIES_IN_FLIGHT = 4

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
  batches: readonly DataFile[][],
): Promise<BuiltUsers> {
  const { lake, writer, previous } = build
  const written: { span: Span; file: DataFile }[] = []
  const reader =
    (file: DataFile, from = shard.count): Read =>
    async () => {
      const all = await readColumns(lake, USER_SUMMARY, file)
      return narrow(USER_SUMMARY, all, { by: all.user_id, from, to: shard })
    }
  const readersOf = (source: Stretch): Read[] => {
    if (typeof source === 'number') return (batches[source] ?? []).map((file) => reader(file))
    const fresh = written.find(({ span }) => isSameSpan(span, source))
    if (fresh) return [reader(fresh.file)]
    // A rollup keeps its shards until it is next written, so it may have fewer than the users.
    const { summaries } = replay.valid.find(({ span }) => isSameSpan(span, source)) as Rollup
    return overlapping(summaries, shard).map((file) => reader(file, summaries.length))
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
    writeDimensions(build, shard, tablesOfKind('user'), { summary: mergeSummaries([earlier, latest]) }),
    rollupsToWrite(replay).includes(replay.earlier) && rollUp(replay.earlier, earlier),
  )
  return { dimensions, rollups: written.map(({ file }) => file) }
}

/** Takes what each shard has built. */
export function withUsers(next: Commit, replay: Replay, shards: readonly BuiltUsers[]): Commit {
  const fresh = rollupsToWrite(replay).map(({ span }, i) => ({
    span,
    summaries: shards.map(({ rollups }) => rollups[i] as DataFile),
  }))
  const { start, end } = replay.earlier.span
  const rollups = [...replay.valid, ...fresh].filter(({ span }) => span.start !== start || span.end === end)
  return {
    ...next,
    users: { shards: replay.shards, rollups },
    dimensions: { ...next.dimensions, ...joinDimensions(shards.map(({ dimensions }) => dimensions)) },
  }
}

export function mergeFiles(build: Build, files: readonly DataFile[]): Promise<UserSummary> {
  return mergeInOrder(
    build,
    files.map((file) => () => readColumns(build.lake, USER_SUMMARY, file)),
  )
}

function rollupsToWrite({ finished, earlier }: Replay): Merge[] {
  const isNew = earlier.sources.some(
    (source) => typeof source === 'number' || !isSameSpan(source, earlier.span),
  )
  return isNew ? [...finished, earlier] : finished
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
