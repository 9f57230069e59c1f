import { contains, dayOf, EVENT_SPAN } from '../calendar.ts'
import { numberAt, textAt } from '../columns/columns.ts'
import type { Store } from '../storage/store.ts'
import { instantOfId } from '../tables/event-ids.ts'
import type { StagedEvents } from '../tables/records.ts'
import { resolveEvents } from '../tables/resolve.ts'
import { schemasOf } from '../tables/schemas.ts'
import type { Events } from '../tables/table.ts'
import { type Commit, daysOf } from './commit.ts'
import { joinParts, readSpan } from './read-parts.ts'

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
  const { plays, others, losses } = resolveEvents(schemasOf([]).records.logs, events)
  const originsAmong = ({ rows, ids }: Events): Origin[] => {
    const winner = rows[ids.indexOf(id)]
    if (winner === undefined) return []
    const losers = losses.flatMap(([lost, won]) => (won === winner ? lost : []))
    return [winner, ...losers].map((row) => ({
      file: textAt(events.source, row) as string,
      line: numberAt(events.line, row),
    }))
  }
  // Format 1 staged the other events too, but made no table of them.
  return { songplays: originsAmong(plays), activity: commit.format > 1 ? originsAmong(others) : [] }
}

async function stagedAt(lake: Store, commit: Commit, instant: number): Promise<StagedEvents> {
  const schema = schemasOf([]).staged.logs
  const day = contains(EVENT_SPAN, instant) ? await daysOf(lake, commit).get(dayOf(instant)) : undefined
  return joinParts(
    schema,
    await readSpan(lake, schema, day?.parts ?? [], { start: instant, end: instant + 1 }),
  )
}
