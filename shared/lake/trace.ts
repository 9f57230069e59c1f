import { contains, dayOf, EVENT_SPAN } from '../calendar.ts'
import {
  at,
  concatRows,
  numberAt,
  rowsWhere,
  takeRows,
  textAt,
  withoutUnusedTexts,
} from '../columns/columns.ts'
import { mapInParallel } from '../concurrency.ts'
import type { Store } from '../storage/store.ts'
import { deduplicate, eventRanking } from '../tables/duplicates.ts'
import { instantOfId, numberEvents, withoutCrowds } from '../tables/event-ids.ts'
import type { StagedEvents } from '../tables/records.ts'
import { schemasOf } from '../tables/schemas.ts'
import { type Commit, daysOf } from './commit.ts'
import { readColumns } from './files.ts'
import { type EventPart, spanOfPart } from './parts.ts'

const PARTS_IN_FLIGHT = 4

/** Where a record stood when it was read. Format 1 kept no line. */
export interface Origin {
  file: string
  line: number | null
}

/**
 * The records behind the row that has an id, in each table, from the winner down. The ids are worked out again
 * for all events of that millisecond, since one that collided depends on the others.
 */
export async function traceId(
  lake: Store,
  commit: Commit,
  id: bigint,
): Promise<Record<'songplays' | 'activity', Origin[]>> {
  const events = await stagedAt(lake, commit, instantOfId(id))
  const originsAmong = (isPlay: 0 | 1): Origin[] => {
    const ranking = eventRanking(events, new Set())
    const own = withoutCrowds(
      events,
      rowsWhere(events, (row) => events.is_play[row] === isPlay),
      ranking,
    )
    const { winners, losses } = deduplicate(own.rows, ranking)
    const { rows, ids } = numberEvents(events, winners)
    const winner = rows[ids.indexOf(id)]
    if (winner === undefined) return []
    const losers = losses.flatMap(([lost, won]) => (won === winner ? lost : []))
    return [winner, ...losers].map((row) => ({
      file: textAt(events.source, row) as string,
      line: numberAt(events.line, row),
    }))
  }
  // Format 1 staged the other events too, but made no table of them.
  return { songplays: originsAmong(1), activity: commit.format > 1 ? originsAmong(0) : [] }
}

async function stagedAt(lake: Store, commit: Commit, instant: number): Promise<StagedEvents> {
  const schema = schemasOf([]).staged.logs
  const day = contains(EVENT_SPAN, instant) ? await daysOf(lake, commit).get(dayOf(instant)) : undefined
  const parts = day?.parts.filter((part) => contains(spanOfPart(part), instant)) ?? []
  const read = async (part: EventPart): Promise<StagedEvents> => {
    const all = await readColumns(lake, schema, part)
    const isLive = (row: number): boolean => Object.hasOwn(part.sources, textAt(all.source, row) as string)
    const rows = rowsWhere(all, (row) => at(all.ts, row) === instant && isLive(row))
    return withoutUnusedTexts(schema, takeRows(schema, all, rows))
  }
  return concatRows(schema, await mapInParallel(parts, read, PARTS_IN_FLIGHT))
}
