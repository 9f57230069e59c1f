import { groupBy, sum } from '../../collections.ts'
import { countTexts, rowsWhere, rowTest, takeRows, takeValues } from '../../columns/columns.ts'
import { pick } from '../../columns/schema.ts'
import { type Commit, type Source, sourcesOf } from '../../lake/commit.ts'
import { type ErasedUsers, erasedTest } from '../../lake/erased-users.ts'
import { readDocument, readFile } from '../../lake/files.ts'
import { type EventPart, isLive, type ListedPart, writeEventPart } from '../../lake/parts.ts'
import { compareBytes } from '../../order.ts'
import { columnNames, decodeParquet } from '../../parquet/decode.ts'
import type { PlannedBuild } from '../build/build.ts'

// Erasing starts with the staged events. The slices and users that are built from them then follow as they
// would after any change, so no other step has to know about erasure.

const LISTED_RAW_FILES = 20

/** What is left of a staged part that held erased users' rows. */
export interface Scrubbed {
  to: ListedPart[]
  /** The rows that were taken out, by raw file. */
  erased: Record<string, number>
}

/** It writes a part again without the erased users' rows, and answers `null` if there are none. */
export async function eraserFor(build: PlannedBuild): Promise<(part: EventPart) => Promise<Scrubbed | null>> {
  const { lake, schemas, plan, writer } = build
  const schema = schemas.staged.logs
  const isErased = erasedTest(await readDocument<ErasedUsers>(lake, plan.draft.erasedUsers?.key ?? ''))
  return async (part) => {
    const bytes = await readFile(lake, part.key)
    // This looks at withdrawn rows too, which are in no table but are still in the file.
    const { values } = decodeParquet(pick(schema, 'user_id'), bytes).user_id
    // A field that was dropped may have held an id.
    const hasDroppedField = columnNames(bytes).some((name) => !Object.hasOwn(schema, name))
    if (!hasDroppedField && !values.some((user) => user !== null && isErased(user))) return null
    const events = decodeParquet(schema, bytes)
    const isTheirs = rowTest(events.user_id, isErased)
    const live = rowsWhere(
      events,
      rowTest(events.source, (file) => isLive(part, file)),
    )
    const kept = live.filter((row) => !isTheirs(row))
    const to = kept.length > 0 ? [await writeEventPart(writer, schema, takeRows(schema, events, kept))] : []
    return { to, erased: Object.fromEntries(countTexts(takeValues(events.source, live.filter(isTheirs)))) }
  }
}

/** Adds the scrubbed rows to their raw files' counts. `ofNewFiles` is how many of them this run has read. */
export async function countErased(
  build: PlannedBuild,
  scrubbed: readonly (Scrubbed & { from: string[] })[],
): Promise<Pick<Commit, 'sources' | 'fileTotals'> & { erased: ErasedRecords }> {
  const { lake, limits, plan, writer } = build
  const { draft } = plan
  const byFile = groupBy(
    scrubbed.flatMap(({ erased }) => Object.entries(erased)),
    ([file]) => file,
  )
  const files = [...byFile.keys()].sort(compareBytes)
  const sources = sourcesOf(lake, draft)
  const changes = new Map<string, Source>()
  let records = 0
  for (const file of files) {
    const source = (await sources.get(file)) as Source
    const rows = sum(byFile.get(file) ?? [], ([, count]) => count)
    changes.set(file, { ...source, erased: (source.erased ?? 0) + rows })
    records += rows
  }
  const newParts = new Set(plan.events.newParts)
  const inNewParts = scrubbed.filter(({ from }) => from.some((key) => newParts.has(key)))
  const target = { writer, name: 'sources', pageBytes: limits.pageBytes }
  return {
    sources: await sources.update(changes, target),
    fileTotals: { ...draft.fileTotals, erased: draft.fileTotals.erased + records },
    erased: {
      records,
      ofNewFiles: sum(
        inNewParts.flatMap(({ erased }) => Object.values(erased)),
        (rows) => rows,
      ),
      rawFiles: files.slice(0, LISTED_RAW_FILES),
      rawFileCount: files.length,
    },
  }
}

/** The staged records that a run took out. */
export interface ErasedRecords {
  records: number
  ofNewFiles: number
  /** The first of the raw files that they came from. */
  rawFiles: string[]
  rawFileCount: number
}
