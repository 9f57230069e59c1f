import type { AnyColumns, Selection, Vector } from '../columns/columns.ts'
import {
  at,
  cellAt,
  concatRows,
  countRows,
  mapColumns,
  ranksOf,
  rowsWhere,
  takeValues,
  textAt,
  withoutUnusedTexts,
} from '../columns/columns.ts'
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
