import { groupBy } from '../../collections.ts'
import { allOf, mapInParallel, REQUESTS_IN_FLIGHT, SMALL_FILES_IN_FLIGHT } from '../../concurrency.ts'
import { ConflictError } from '../../errors.ts'
import { finishCheck, LATE_WRITE_MS, scheduleCheck } from '../../lake/checks.ts'
import { readColumns } from '../../lake/files.ts'
import { updateHead } from '../../lake/head.ts'
import { updateAsHolder } from '../../lake/lease.ts'
import type { WorkFile } from '../../lake/work.ts'
import type { Schemas } from '../../tables/schemas.ts'
import type { BatchResult } from '../batches.ts'
import type { Pipeline } from '../pipeline.ts'
import { holdLease, type Run } from '../run.ts'
import { bytesOf, differsInEncodingOnly, isFinal, songYear, type Year } from './content.ts'
import { type Edit, REMOVALS, WRITES } from './edits.ts'

const MAX_ATTEMPTS = 5
/** The first half of publishing: takes rows out of the files that should no longer hold them. */
export function removeStale(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  return publishBatch(pipeline, run, REMOVALS.batch(batch))
}

/** The second half: writes the new and changed files. */
export function writeTables(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  return publishBatch(pipeline, run, WRITES.batch(batch))
}

/** Records that `tables/` shows the current commit. */
export async function finishPublish({ lake }: Pipeline, run: Run): Promise<void> {
  await updateAsHolder(lake, run.id, ({ checks }) => ({ superseded: [], checks: finishCheck(checks) }))
}

async function publishBatch(pipeline: Pipeline, run: Run, list: WorkFile<Edit[]>): Promise<BatchResult> {
  const { lake, clock } = pipeline
  const [{ schemas }, edits] = await allOf(holdLease(pipeline, run), list.read(lake, run.id))
  let published: BatchResult | undefined
  try {
    published = await applyEdits(pipeline, run, schemas, edits)
    return published
  } finally {
    await updateHead(lake, ({ revision, lease, checks }) => {
      // A lost head is left to the next claim, which then checks everything.
      if (revision === 0) return null
      const now = clock.now()
      // Writes that outlasted the lease may have landed after a successor's, so the very next run looks.
      let next = lease?.run === run.id ? checks : scheduleCheck(checks, now)
      // A write that failed here may be on its way still.
      if (!published) next = scheduleCheck(next, now + LATE_WRITE_MS)
      return next === checks ? null : { checks: next }
    })
  }
}

async function applyEdits(
  pipeline: Pipeline,
  run: Run,
  schemas: Schemas,
  edits: readonly Edit[],
): Promise<BatchResult> {
  const { lake } = pipeline
  const repaired: string[] = []
  // A year of songs is decoded once for all of its artists, and only one year at a time.
  const byYear = groupBy(edits, ({ content }) =>
    content && 'songs' in content ? content.songs.file.key : '',
  )
  for (const [key, own] of byYear) {
    const { content = null } = own[0] ?? {}
    const schema = content && 'songs' in content ? schemas.tables[content.songs.table] : {}
    const year = songYear(schema, await readColumns(lake, schema, key ? { key } : null))
    const apply = async (edit: Edit): Promise<void> => {
      if (await applyEdit(pipeline, run, edit, year)) repaired.push(edit.key)
    }
    // Tables go side by side, so that the users' many small files do not hold up a day's.
    const byTable = groupBy(own, (edit) => edit.key.match(/^tables\/\w+/)?.[0])
    await mapInParallel(byTable.values(), (each) =>
      mapInParallel(each, apply, key ? SMALL_FILES_IN_FLIGHT : REQUESTS_IN_FLIGHT),
    )
  }
  return { repaired }
}

/**
 * Always in this order: read the file's version, confirm the lease, write on condition of that version.
 * A run that stalls in between cannot then overwrite what its successor has published.
 * Answers whether it repaired any damage.
 */
async function applyEdit(pipeline: Pipeline, run: Run, edit: Edit, year: Year): Promise<boolean> {
  const { lake } = pipeline
  const { key, content, isRepair = false } = edit
  let { version } = edit
  for (let attempt = 1; ; attempt++) {
    const standing = mayBeFinal(edit) ? await lake.get(key) : null
    if (content && standing && isFinal(standing.bytes, content, year)) return false
    const bytes = content && (await bytesOf(lake, content, year))
    try {
      if (bytes) await lake.put(key, bytes, { version, mayBeLost: version === null && isOfOneArtist(edit) })
      else if (version !== null) await lake.deleteVersion(key, version)
      return (
        isRepair && !(content && standing && (await differsInEncodingOnly(standing.bytes, content, year)))
      )
    } catch (error) {
      if (!(error instanceof ConflictError) || attempt === MAX_ATTEMPTS) throw error
    }
    version = (await lake.stat(key))?.version ?? null
    await holdLease(pipeline, run)
  }
}

/**
 * Whether the file may already be what the whole publish would make of it. A removal that holds rows back
 * has to ask, or an attempt that outlives its own retry would undo the write that follows it.
 */
function mayBeFinal({ content, isRepair = false }: Edit): boolean {
  return (
    content !== null &&
    (isRepair || ('songs' in content ? content.songs.without.length > 0 : 'isHeldBack' in content))
  )
}

/**
 * These are thousands of tiny files, so new ones are not flushed. The check that follows a restart finds those
 * that are missing or cut short. It would trust an old file whose replacement was lost.
 */
function isOfOneArtist({ content }: Edit): boolean {
  return content !== null && 'songs' in content && content.songs.layout === 'artist'
}
