import { HOUR_MS } from '../../calendar.ts'
import { sum } from '../../collections.ts'
import {
  at,
  concatRows,
  keepRows,
  type Numbers,
  rowsWhere,
  rowTest,
  takeRows,
  withoutUnusedTexts,
} from '../../columns/columns.ts'
import { pick } from '../../columns/schema.ts'
import { hasAnyIn, memberTest } from '../../columns/sorted.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import type { Commit, Moment, Slice } from '../../lake/commit.ts'
import { type DataFile, readColumns, readFile } from '../../lake/files.ts'
import { instantTest } from '../../lake/instants.ts'
import { type EventPart, spanOfPart } from '../../lake/parts.ts'
import { PARTS_IN_FLIGHT } from '../../lake/read-parts.ts'
import { decodeParquet } from '../../parquet/decode.ts'
import type { Store } from '../../storage/store.ts'
import type { EventSchema, StagedEvents, UserSummary } from '../../tables/records.ts'
import { findUnsettled, overlaySummaries, type Unsettled, USER_SUMMARY } from '../../tables/user-summary.ts'
import type { Limits } from '../pipeline.ts'

// Most new events displace no row. They then make a small layer on their slice, and layers of like size are merged,
// so that a row is written a few times in its life. A merge is an append of those layers' events to the ones below.

/** So many layers of one size become one. A full slice thus has at most 20 files, and a row is in about 5 in turn. */
const MERGED_AT = 5

/** A day is quiet once it has had no new layer for this long, by the clock or by the events of later days. */
const QUIET_MS = 6 * HOUR_MS

/** What new events must be weighed against, of the slice and layers that stay. */
export interface Context {
  /** Their events at the new ones' instants, and the later events of unsettled users. */
  events: StagedEvents
  /** Their summary of the new events' users. */
  known: UserSummary
  unsettled: Unsettled
}

/** Those that stay when so many events are added. The others are merged with the new events. */
export function layersToKeep(standing: readonly Slice[], added: number, { layerRows }: Limits): Slice[] {
  const [base] = standing
  // Which events of a crowded instant lose their ids depends on all of them.
  if (!base || base.counts.events < layerRows || base.counts.rejected) return []
  const tierOf = (rows: number): number => (rows < layerRows ? 0 : 1 + tierOf(rows / MERGED_AT))
  const kept = [...standing]
  for (let rows = added; ; ) {
    const first = 1 + kept.findLastIndex(({ counts }) => tierOf(counts.events) > tierOf(rows))
    if (kept.length - first + 1 < MERGED_AT) return kept
    rows += sum(kept.splice(first), ({ counts }) => counts.events)
  }
}

export function partsOutside<Part extends EventPart>(
  slices: readonly Slice[],
  parts: readonly Part[],
): Part[] {
  const held = new Set(slices.flatMap((slice) => slice.parts ?? []))
  return parts.filter(({ key }) => !held.has(key))
}

export function quietDays({ layeredDays }: Commit, now: Moment): string[] {
  return Object.entries(layeredDays).flatMap(([day, last]) =>
    Math.max(now.committedAt - last.committedAt, now.streamTime - last.streamTime) >= QUIET_MS ? day : [],
  )
}

/** Takes the slice and layers that stay, and parts that include theirs. */
export async function readContext(
  lake: Store,
  schema: EventSchema,
  { beneath, parts }: { beneath: readonly Slice[]; parts: readonly EventPart[] },
  added: StagedEvents,
): Promise<Context> {
  const users = new Set(beneath.length > 0 ? added.user_id.values : [])
  const instants = beneath.length > 0 ? added.ts.toSorted() : added.ts
  const [known, shared] = await allOf(
    readSummary(lake, summariesOf(beneath), (user) => users.has(user)),
    mapInParallel(beneath, async (slice) => {
      const own = instants.filter(await instantTest(lake, slice))
      return (slice.parts ?? []).map((key) => [key, own] as const)
    }),
  )
  const unsettled = findUnsettled(known, added)
  const instantsByPart = new Map(shared.flat())
  const found = await mapInParallel(
    parts.filter(({ key }) => instantsByPart.has(key)),
    (part) => readAround(lake, schema, part, instantsByPart.get(part.key) as Numbers, unsettled),
    PARTS_IN_FLIGHT,
  )
  return { events: concatRows(schema, found.flat()), known, unsettled }
}

async function readAround(
  lake: Store,
  schema: EventSchema,
  part: EventPart,
  instants: Numbers,
  { users, since }: Unsettled,
): Promise<StagedEvents | []> {
  const span = spanOfPart(part)
  if (since >= span.end && !hasAnyIn(instants, span)) return []
  const bytes = await readFile(lake, part.key)
  // Often there is nothing to find, and these two columns show that.
  const { ts, user_id } = decodeParquet(pick(schema, 'ts', 'user_id'), bytes)
  const [isShared, isUnsettled] = [memberTest(instants), rowTest(user_id, (user) => users.has(user))]
  const rows = rowsWhere({ ts }, (row) => isShared(at(ts, row)) || (at(ts, row) >= since && isUnsettled(row)))
  return rows.length > 0
    ? withoutUnusedTexts(schema, takeRows(schema, decodeParquet(schema, bytes), rows))
    : []
}

/** Of a slice and its layers. */
export function summariesOf(stack: readonly Slice[]): DataFile[] {
  return stack.flatMap((slice) => slice.userSummary ?? [])
}

/** Takes what `summariesOf` gives. */
export async function readSummary(
  lake: Store,
  files: readonly DataFile[],
  isWanted?: (user: string) => boolean,
): Promise<UserSummary> {
  const summaries = await mapInParallel(files, async (file) => {
    const all = await readColumns(lake, USER_SUMMARY, file)
    if (!isWanted) return all
    return withoutUnusedTexts(USER_SUMMARY, keepRows(USER_SUMMARY, all, rowTest(all.user_id, isWanted)))
  })
  return overlaySummaries(summaries)
}
