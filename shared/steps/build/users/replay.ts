import {
  contains,
  DAY_MS,
  dayOf,
  daySpan,
  encloses,
  monthSpan,
  type Span,
  yearSpan,
} from '../../../calendar.ts'
import { packed, sum } from '../../../collections.ts'
import { type Commit, type Day, daysOf, type Rollup, stacksOf } from '../../../lake/commit.ts'
import { type DataFile, weigh } from '../../../lake/files.ts'
import type { Difference, PagedMap } from '../../../lake/paged-map.ts'
import { isOfKind } from '../../../tables/registry.ts'
import type { PlannedBuild } from '../build.ts'
import { summariesOf } from '../layers.ts'
import { sizeUsers, type UserSample } from './sample.ts'

// `users` and `user_levels` come from replaying the slices' user summaries in order of time.
//
// Rollups keep that from growing with history. There is one for all but the latest days, so a new day
// replays a few files. There is one for each finished month and year, so a correction long ago replays a
// few dozen.

/** A run with few users leaves up to this many slices outside the rollup, which would cost it a copy of all users. */
const MAX_SLICES_LEFT_OUT = 6

/** A rollup by its span, or a batch of slices by its number. */
export type Stretch = Span | number

export interface Merge {
  span: Span
  /** In order of time. */
  sources: Stretch[]
}

/** What each shard of the users has to do. */
export interface Replay {
  shards: number
  files: number
  /** The summaries of consecutive slices, each with its layers'. */
  batches: DataFile[][][]
  /** The last commit's rollups that still hold. */
  valid: Rollup[]
  /** The months and years that need a rollup. Each may draw on those before it. */
  finished: Merge[]
  earlier: Merge
  /** Whether that becomes a rollup. */
  rollsUp: boolean
  latest: Merge
}

/** Takes the next commit, and the days in which it differs from the last. `null` if the users stay as they are. */
export async function planReplay(
  { lake, limits, plan, previous }: PlannedBuild,
  next: Commit,
  changes: readonly Difference<Day>[],
  sample: UserSample,
): Promise<Replay | null> {
  const days = daysOf(lake, next)
  const lastDay = daysOf(lake, previous).lastName
  const changed = changes.flatMap(({ name, before, after }) =>
    plan.rewritesAll || summaryKeys(before) !== summaryKeys(after) ? name : [],
  )
  const isStale = plan.rewritesAll || plan.stale.some((table) => isOfKind(table, 'user'))
  if (!isStale && changed.length === 0 && days.lastName === lastDay) return null

  const valid = withoutDays(previous.users.rollups, changed)
  const rolledUp = valid.map(({ span }) => span)
  const batches: DataFile[][][] = []
  const ofBatch = { rows: limits.sliceRows, bytes: limits.wideBytes }

  async function merge(span: Span): Promise<Merge> {
    const sources: Stretch[] = []
    for (const part of cover(span, rolledUp)) {
      if (part.isRollup) sources.push(part.span)
      else {
        const summaries = await sliceSummaries(days, part.span)
        for (const batch of packed(
          summaries,
          (files) => sum(files, (file) => weigh(file, ofBatch)),
          limits.sliceRows,
        ))
          sources.push(batches.push(batch) - 1)
      }
    }
    return { span, sources }
  }

  // Two days, so that yesterday's late events leave the rollups alone.
  const end = days.lastName ? daySpan(days.lastName).end : 0
  const latest = { start: Math.max(end - 2 * DAY_MS, 0), end }
  const earlier = { start: 0, end: latest.start }
  // A new latest day finishes the months and years of the last two, whatever its own users.
  const touched = lastDay ? [...changed, lastDay, dayOf(daySpan(lastDay).start - 1)] : changed
  const finished: Merge[] = []
  for (const span of [...touched.map(monthSpan), ...touched.map(yearSpan)]) {
    if (!encloses(earlier, span) || rolledUp.some((other) => isSameSpan(span, other))) continue
    const own = await merge(span)
    if (own.sources.length === 0) continue
    finished.push(own)
    rolledUp.push(span)
  }

  const { shards, files, isFew } = sizeUsers(limits, previous, changes, sample)
  const past = await merge(earlier)
  const leftOut = sum(past.sources, (source) =>
    typeof source === 'number' ? (batches[source] ?? []).length : 1,
  )
  const rollsUp = leftOut > 1 + (isFew ? MAX_SLICES_LEFT_OUT : 0)
  return { shards, files, batches, valid, finished, earlier: past, rollsUp, latest: await merge(latest) }
}

export function isSameSpan(a: Span, b: Span): boolean {
  return a.start === b.start && a.end === b.end
}

function summaryKeys(day: Day | undefined): string {
  return summariesOf(day?.slices ?? [])
    .map((file) => file.key)
    .join()
}

function withoutDays(rollups: readonly Rollup[], days: readonly string[]): Rollup[] {
  const starts = days.map((day) => daySpan(day).start)
  return rollups.filter(({ span }) => !starts.some((start) => contains(span, start)))
}

/** Cuts a span of whole days into the widest rollups, and the gaps between them. */
function* cover(whole: Span, rollups: readonly Span[]): Generator<{ span: Span; isRollup: boolean }> {
  const usable = rollups
    .filter((span) => encloses(whole, span))
    .sort((a, b) => a.start - b.start || b.end - a.end)
  let covered = whole.start
  for (const span of usable) {
    if (span.start < covered) continue
    yield { span: { start: covered, end: span.start }, isRollup: false }
    yield { span, isRollup: true }
    covered = span.end
  }
  yield { span: { start: covered, end: whole.end }, isRollup: false }
}

async function sliceSummaries(days: PagedMap<Day>, { start, end }: Span): Promise<DataFile[][]> {
  const summaries: DataFile[][] = []
  if (start === end) return summaries
  for await (const [, day] of days.entries(dayOf(start), dayOf(end - 1)))
    summaries.push(...stacksOf(day.slices).map(summariesOf))
  return summaries.filter((files) => files.length > 0)
}
