import { pMapIterable } from 'p-map'
import { sum } from '../../collections.ts'
import { allOf, begun, REQUESTS_IN_FLIGHT } from '../../concurrency.ts'
import { messageOf } from '../../errors.ts'
import { type ErasedUsers, readErasedUsers, stampId } from '../../lake/erased-users.ts'
import { FileWriter } from '../../lake/files.ts'
import { readHead } from '../../lake/head.ts'
import { postReceipt, type Reading } from '../../lake/inbox.ts'
import { redact, writeRejections } from '../../lake/rejects.ts'
import { type LakeSettings, schemasFor } from '../../lake/settings.ts'
import { kindOf } from '../../raw/folders.ts'
import type { RawKind } from '../../tables/records.ts'
import type { Pipeline } from '../pipeline.ts'
import { type RawFile, RawReadError, requestRawFile } from './raw-file.ts'
import { Stager, type Tally } from './stager.ts'

export interface UnreadFile {
  key: string
  cause: string
}

export function describeUnread({ key, cause }: UnreadFile): string {
  return `${key}: ${cause}`
}

export interface Normalized {
  files: number
  records: number
  rejected: number
  /** Files that storage failed to deliver, even when asked again. */
  unread: UnreadFile[]
  /** The keys of files that storage does not have. */
  gone: string[]
  /** Files that the deadline left no time for. Hand them to another call. */
  deferred: RawFile[]
}

interface Wanted extends RawFile {
  kind: RawKind
}

interface Attempt {
  readings: Reading[]
  unread: UnreadFile[]
  gone: string[]
}

interface Options {
  reread?: boolean
  /** A run's own. The default is those that the lake remembers. */
  settings?: LakeSettings
}

const READ_ATTEMPTS = 3

/**
 * Stages raw files as they are now, and posts a receipt. It needs no lease, so any number may run at once.
 * Files that the pipeline skips are passed over. The biggest file has the whole time
 * and is never deferred, so every call makes progress.
 */
export async function normalize(
  pipeline: Pipeline,
  files: readonly RawFile[],
  options: Options = {},
): Promise<Normalized> {
  const waiting = new Map<string, Wanted>()
  for (const { key, size } of files.toSorted((a, b) => b.size - a.size)) {
    const kind = kindOf(pipeline.folders, key)
    if (kind && !waiting.has(key)) waiting.set(key, { key, size, kind })
  }

  // Each attempt has a receipt of its own, which keeps the rows of a half-read file apart from its retry.
  const attempts: Attempt[] = []
  do {
    const attempt = await stageTogether(pipeline, waiting, options, attempts.length === 0)
    if (attempt) attempts.push(attempt)
  } while (waiting.size > 0 && attempts.length < READ_ATTEMPTS && pipeline.clock.now() < pipeline.deadline)

  const readings = attempts.flatMap((attempt) => attempt.readings)
  const causes = new Map(attempts.flatMap((attempt) => attempt.unread).map((file) => [file.key, file]))
  return {
    files: readings.length,
    records: sum(readings, (reading) => reading.read),
    rejected: sum(readings, (reading) => reading.rejected),
    unread: [...waiting.keys()].flatMap((key) => causes.get(key) ?? []),
    gone: attempts.flatMap((attempt) => attempt.gone),
    deferred: [...waiting.values()].flatMap(({ key, size }) => (causes.has(key) ? [] : { key, size })),
  }
}

/** Takes each file that it finishes out of `waiting`. `null` if an erasure made it discard its work. */
async function stageTogether(
  pipeline: Pipeline,
  waiting: Map<string, Wanted>,
  { reread = false, settings: given }: Options,
  isFirstAttempt: boolean,
): Promise<Attempt | null> {
  const { raw, lake, limits, clock } = pipeline
  const readAt = clock.now()
  const files = [...waiting.values()]
  const requests = pMapIterable(files, async (file) => ({ file, open: await requestRawFile(raw, file) }), {
    concurrency: REQUESTS_IN_FLIGHT,
  })
  const [{ settings }, erased, requested] = await allOf(
    given ? { settings: given } : readHead(lake),
    readErasedUsers(lake),
    begun(requests),
  )
  const id = stampId(pipeline.newId(), erased)
  const writer = new FileWriter(lake, `staged/${id}`)
  const schemas = schemasFor(settings)
  const stager = new Stager(writer, pipeline, schemas, erased, {
    rules: settings?.rules ?? {},
    formerUserIds: settings?.formerUserIds,
  })
  const attempt: Attempt = { readings: [], unread: [], gone: [] }

  for await (const { file, open } of requested) {
    const { key, kind } = file
    try {
      const content = await open()
      const tally = content && (await stager.stage(key, kind, content.chunks))
      if (tally?.isCutShort) {
        // Only a file that had the whole time can be blamed, and only if storage was delivering it.
        if (!isFirstAttempt || file !== files[0]) break
        if (tally.bytes < limits.oversizeBytes) throw new RawReadError(key, 'time ran out while reading it')
      }
      if (content && tally) {
        const origin = { key, kind, version: content.version, readWith: schemas.readWith[kind], readAt }
        attempt.readings.push({ ...origin, ...(await recordTally(writer, key, tally, erased)) })
      }
      if (!content) attempt.gone.push(key)
      waiting.delete(key)
    } catch (error) {
      if (!(error instanceof RawReadError)) throw error
      attempt.unread.push({ key, cause: messageOf(error.cause) })
    }
    if (clock.now() >= pipeline.deadline) break
  }

  if (writer.written.length === 0 && attempt.readings.length === 0) return attempt
  const parts = attempt.readings.length > 0 ? await stager.finish() : null
  if ((await readErasedUsers(lake)).lastErasure > erased.revision) {
    // Users were erased meanwhile, and the lake may have been swept already. The next attempt leaves them out.
    await lake.delete(writer.written)
    for (const file of files) waiting.set(file.key, file)
    return null
  }
  if (parts) await postReceipt(lake, { id, readings: attempt.readings, ...parts, reread })
  return attempt
}

async function recordTally(
  writer: FileWriter,
  key: string,
  { read, rejected, erased, rejections, profile, bytes, isCutShort }: Tally,
  { revision }: ErasedUsers,
): Promise<Omit<Reading, 'key' | 'kind' | 'version' | 'readAt'>> {
  const stamp = revision > 0 && { erasedWith: revision }
  if (isCutShort) {
    // Trying again would only run out of time again, so the file as a whole becomes one rejection.
    const reason =
      `the file is too big for one invocation, which read ${Math.floor(bytes / 2 ** 20)} MiB of it in the time ` +
      'allowed, so none of it is loaded: split it into smaller files, or load it with sparkify run'
    const rejects = await writeRejections(writer, [{ file: key, line: 1, reason, text: '' }])
    return { read: 1, rejected: 1, rejects, isTooBig: true, ...stamp }
  }
  const { unknownKeys, suggestedFields } = profile
  const findings = profile.findings(key)
  const kept = rejections.map((rejection) => ({ ...rejection, file: key }))
  return {
    read,
    rejected,
    rejects: rejected > 0 ? await writeRejections(writer, stamp ? kept.map(redact) : kept) : null,
    ...stamp,
    ...(erased > 0 && { erased }),
    // A receipt may cover a thousand small files, most of which have nothing to add.
    ...(unknownKeys.length > 0 && { unknownKeys, suggestedFields }),
    ...(findings.length > 0 && { findings }),
  }
}
