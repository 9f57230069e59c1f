import { isDeepStrictEqual } from 'node:util'
import { groupBy } from '../collections.ts'
import {
  type AnyColumns,
  at,
  cellAt,
  concatRows,
  countRows,
  keepRows,
  mapColumns,
  ranksOf,
  rowsWhere,
  rowTest,
  type Selection,
  takeRows,
  takeValues,
  textAt,
  type Vector,
  withoutUnusedTexts,
} from '../columns/columns.ts'
import { toRows } from '../columns/rows.ts'
import { omit, type Schema } from '../columns/schema.ts'
import { NO_ROW } from '../columns/text-index.ts'
import { stagedColumns } from './column.ts'
import { STRETCH, type UserSummary } from './records.ts'
import { describeTable, tablesOfKind } from './registry.ts'

// Replaying the summaries of consecutive spans equals replaying their events.

/** The columns for which only the latest value matters. The level has a history. */
const DETAILS: Schema = omit(
  stagedColumns(...tablesOfKind('user').map((name) => describeTable(name).columns)),
  ...Object.keys(STRETCH),
)

export const USER_SUMMARY = { ...STRETCH, ...DETAILS } as typeof STRETCH

/** Takes staged events, or summaries one after another. `rows` must be in order of time. */
export function summarizeUsers(sightings: UserSummary, rows: Selection = rowsWhere(sightings)): UserSummary {
  const users = ranksOf(sightings.user_id)
  const signedIn = rows.filter((row) => sightings.user_id.codes[row] !== 0)
  const starts = startsOfStretches(sightings, users, signedIn)
  const latest = new Int32Array(sightings.user_id.values.length)
  const details = mapColumns(DETAILS, (name) => {
    const values = (sightings as AnyColumns)[name] as Vector
    // If no row of a user has a value, any of them gives the null.
    for (const row of starts) latest[at(users, row)] = row
    for (const row of signedIn) if (cellAt(values, row) !== null) latest[at(users, row)] = row
    return takeValues(
      values,
      starts.map((row) => at(latest, at(users, row))),
    )
  })
  const level = takeValues(sightings.level, starts)
  const ts = takeValues(sightings.ts, starts).map((instant, row) => (level.codes[row] ? instant : Number.NaN))
  return withoutUnusedTexts(USER_SUMMARY, {
    user_id: takeValues(sightings.user_id, starts),
    level,
    ts,
    ...details,
  })
}

/** Takes the summaries of consecutive spans. */
export function mergeSummaries(summaries: readonly UserSummary[]): UserSummary {
  const filled = summaries.filter((summary) => countRows(summary) > 0)
  const all = concatRows(USER_SUMMARY, filled)
  return filled.length > 1 ? summarizeUsers(all) : all
}

/** Takes summaries of one span. A user's rows in a later one replace theirs in all before it. */
export function overlaySummaries(summaries: readonly UserSummary[]): UserSummary {
  if (summaries.length < 2) return mergeSummaries(summaries)
  const later = new Set<string | null>()
  const standing = summaries.toReversed().map((summary) => {
    const own = keepRows(USER_SUMMARY, summary, (row) => !later.has(textAt(summary.user_id, row)))
    for (const row of rowsWhere(own)) later.add(textAt(own.user_id, row))
    return own
  })
  return mergeSummaries(standing)
}

/** The users whom some new events contradict, and the instant of the first such event. */
export interface Unsettled {
  users: ReadonlySet<string | null>
  since: number
}

/** A summary cannot place a new event among the others. That matters only if the event says something else. */
export function findUnsettled(known: UserSummary, events: UserSummary): Unsettled {
  const unsettled = { users: new Set<string | null>(), since: Number.POSITIVE_INFINITY }
  if (countRows(known) === 0) return unsettled
  const stretchesOf = groupBy(rowsWhere(known), (row) => textAt(known.user_id, row))
  const columns = ['level', ...Object.keys(DETAILS)].map((name) =>
    [known, events].map((rows) => (rows as AnyColumns)[name]),
  ) as [Vector, Vector][]
  for (const row of rowsWhere(events)) {
    const [user, instant] = [textAt(events.user_id, row), at(events.ts, row)]
    const stretches = stretchesOf.get(user)
    if (!stretches) continue
    const stretch = stretches.findLast((each) => at(known.ts, each) <= instant) ?? (stretches[0] as number)
    if (columns.every(([was, is]) => cellAt(is, row) === null || cellAt(is, row) === cellAt(was, stretch)))
      continue
    unsettled.users.add(user)
    unsettled.since = Math.min(unsettled.since, instant)
  }
  return unsettled
}

/**
 * The summaries of the users whom some events change. `rows` are in order of time, and are the new events, with all
 * earlier ones of the unsettled users from `since` on.
 */
export function extendSummary(
  known: UserSummary,
  events: UserSummary,
  rows: Selection,
  { users, since }: Unsettled,
): UserSummary {
  if (countRows(known) === 0) return summarizeUsers(events, rows)
  // The events give these stretches again, so such a row adds only its details, and comes before them all.
  const isReplayed = (row: number): boolean =>
    users.has(textAt(known.user_id, row)) && !(at(known.ts, row) < since)
  const level = known.level.withCodes(known.level.codes.map((code, row) => (isReplayed(row) ? 0 : code)))
  const ts = known.ts.map((instant, row) => (level.codes[row] ? instant : 0))
  const all = concatRows(USER_SUMMARY, [{ ...known, level, ts }, takeRows(USER_SUMMARY, events, rows)])
  const after = summarizeUsers(
    all,
    rowsWhere(all).sort((a, b) => at(all.ts, a) - at(all.ts, b)),
  )
  const [was, is] = [known, after].map((summary) =>
    groupBy(toRows(USER_SUMMARY, summary), (row) => row.user_id),
  )
  const isChanged = rowTest(after.user_id, (user) => !isDeepStrictEqual(was?.get(user), is?.get(user)))
  return withoutUnusedTexts(USER_SUMMARY, keepRows(USER_SUMMARY, after, isChanged))
}

/** User by user, the rows at which a level begins. A user who has no level gets one row all the same. */
function startsOfStretches(
  { user_id, level, ts }: UserSummary,
  users: Int32Array,
  rows: Selection,
): number[] {
  const anyRow = new Int32Array(user_id.values.length).fill(NO_ROW)
  const lastStart = anyRow.slice()
  const startBefore = new Int32Array(users.length)
  for (const row of rows) {
    const user = at(users, row)
    anyRow[user] = row
    if (level.codes[row] === 0) continue
    let last = at(lastStart, user)
    // Of several events at one instant, only the last counts.
    if (last !== NO_ROW && ts[last] === ts[row]) last = at(startBefore, last)
    startBefore[row] = last
    lastStart[user] = last !== NO_ROW && textAt(level, last) === textAt(level, row) ? last : row
  }

  const starts: number[] = []
  for (let user = anyRow.length - 1; user >= 0; user--) {
    if (lastStart[user] === NO_ROW && anyRow[user] !== NO_ROW) starts.push(at(anyRow, user))
    for (let row = at(lastStart, user); row !== NO_ROW; row = at(startBefore, row)) starts.push(row)
  }
  return starts.reverse()
}
