import { contains, encloses, overlap, type Span } from '../calendar.ts'
import { at, concatRows, rowsWhere, rowTest, takeRows, withoutUnusedTexts } from '../columns/columns.ts'
import { mapInParallel } from '../concurrency.ts'
import type { Store } from '../storage/store.ts'
import type { EventSchema, StagedEvents } from '../tables/records.ts'
import { readColumns } from './files.ts'
import { type EventPart, isLive, type LiveFile, liveRows, spanOfPart } from './parts.ts'

/** A part that is being read holds all of its rows, even those that are not wanted. */
export const PARTS_IN_FLIGHT = 4

/** Some of a part's rows. */
export interface LivePart extends LiveFile {
  file: EventPart
  events: StagedEvents
}

/** The rows in a span that still count, of each part that has any. */
export async function readSpan(
  lake: Store,
  schema: EventSchema,
  parts: readonly EventPart[],
  span: Span,
): Promise<LivePart[]> {
  async function read(file: EventPart): Promise<LivePart> {
    const all = await readColumns(lake, schema, file)
    if (liveRows(file) === file.rows && encloses(span, spanOfPart(file)))
      return { file, live: file.rows, events: all }
    const counts = rowTest(all.source, (source) => isLive(file, source))
    const rows = rowsWhere(all, (row) => contains(span, at(all.ts, row)) && counts(row))
    // A slice may take a few rows from each of a thousand parts, and must not hold all of their texts.
    return { file, live: rows.length, events: withoutUnusedTexts(schema, takeRows(schema, all, rows)) }
  }
  const near = parts.filter((part) => overlap(span, spanOfPart(part)))
  return (await mapInParallel(near, read, PARTS_IN_FLIGHT)).filter(({ live }) => live > 0)
}

export function joinParts(schema: EventSchema, parts: readonly LivePart[]): StagedEvents {
  return concatRows(
    schema,
    parts.map(({ events }) => events),
  )
}
