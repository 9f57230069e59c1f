import { isDeepStrictEqual } from 'node:util'
import { DamagedLakeError, nullIfDamaged } from '../errors.ts'
import type { Commit } from '../lake/commit.ts'
import { readCommit } from '../lake/commits.ts'
import { lostFileIn } from '../lake/files.ts'
import { listWaiting, readInbox } from '../lake/inbox.ts'
import { describeGoingBack, lastReadableCommit, readTrueHead } from '../lake/recovery.ts'
import { salvage } from '../lake/salvage.ts'
import { DEFAULT_FOLDERS } from '../raw/folders.ts'
import { shellWord } from '../shell.ts'
import type { Store } from '../storage/store.ts'
import type { RawKind } from '../tables/records.ts'
import { NO_RAW, type Pipeline } from './pipeline.ts'
import { goneAmong } from './plan/base-commit.ts'
import type { Actions } from './run.ts'

// A step that misses a file knows only its key. After the run has failed, this works out what is at stake.

const NAMED_FILES = 5

/** Of a list of files to forget, as JSON. It travels with every task of an execution. */
export const MAX_FORGET_LENGTH = 8000

export function explainingLoss<Result>(
  pipeline: Pipeline,
  { forget }: Actions,
  work: Promise<Result>,
): Promise<Result> {
  return work.catch(async (error) => {
    if (!(error instanceof DamagedLakeError)) throw error
    const message = await explainLostFile(pipeline, error.message, forget).catch(() => error.message)
    throw Object.assign(error, { message })
  })
}

/**
 * Turns the message about a lost file into one that names the raw files which are hit, and the way on that drops
 * the least. Any other message stays as it is. `forget` is what the failed run was given.
 */
export async function explainLostFile(
  pipeline: Pipeline,
  message: string,
  forget: readonly string[] = [],
): Promise<string> {
  const { raw, lake } = pipeline
  const lost = lostFileIn(message)
  if (!lost) return message
  const { head } = await readTrueHead(lake)
  const commit = await readCommit(lake, head.commit).catch(nullIfDamaged)
  if (!commit) return `${lost.problem}. ${describeGoingBack((await lastReadableCommit(lake))?.sequence ?? 0)}`

  const hit = await filesHit(lake, commit, lost.key)
  if (hit === null) {
    return (
      `${lost.problem}, and so is part of the list of raw files. Restore them, or rebuild with force, which loses ` +
      'the rows that the lost files held of any raw files that are gone.'
    )
  }
  const held = hit.length > 0 ? ` The lake lacks rows of ${listOf(hit)}.` : ''
  const gone = raw === NO_RAW ? [] : await goneAmong(raw, hit)
  const outcome =
    gone.length > 0
      ? `drop all rows of what is gone (${listOf(gone)}), and no others`
      : 'rebuild, which drops no row unasked'
  const restore =
    gone.length > 0 ? 'Restore it, or put those raw files back and rebuild. Or' : 'Restore it, or'
  const command = rebuildCommand(pipeline, [...new Set([...forget, ...gone])])
  return `${lost.problem}.${held} ${restore} ${outcome}, with: ${command}`
}

/** It counts every staged file that is missing, so that one command gets past them all. */
async function filesHit(lake: Store, commit: Commit, lostKey: string): Promise<string[] | null> {
  const intake = { maxFiles: Number.POSITIVE_INFINITY, notBefore: 0, skipDamaged: true }
  const { receipts } = await readInbox(lake, await listWaiting(lake), intake)
  const present = new Set<string>()
  for (const folder of ['data/', 'staged/']) for await (const { key } of lake.list(folder)) present.add(key)
  const isLost = (key: string): boolean => key === lostKey || !present.has(key)
  const { short } = await salvage(lake, commit, isLost)
  const waiting = receipts.flatMap(({ eventParts, songParts }) => [...eventParts, ...songParts])
  const ofWaiting = waiting.flatMap(({ key, sources }) => (isLost(key) ? Object.keys(sources) : []))
  return short && [...new Set([...short, ...ofWaiting])]
}

function rebuildCommand({ raw, lake, folders, host }: Pipeline, forget: readonly string[]): string {
  if (host === 'stack' && JSON.stringify(forget).length <= MAX_FORGET_LENGTH) {
    return JSON.stringify({ rebuild: true, ...(forget.length > 0 && { forget }) })
  }
  const prefixes = (kind: RawKind, flag: string): string[] =>
    isDeepStrictEqual(folders[kind], DEFAULT_FOLDERS[kind])
      ? []
      : folders[kind].flatMap((prefix) => [flag, prefix])
  const words = [
    ...['run', raw === NO_RAW ? 'RAW' : raw.location, '--out', lake.location, '--rebuild'],
    ...prefixes('songs', '--song-prefix'),
    ...prefixes('logs', '--log-prefix'),
    // An execution's cause has no room for so many. The command refuses in turn, and gives the whole list.
    ...(host === 'stack' ? [] : forget.flatMap((file) => ['--forget', file])),
  ]
  return `sparkify ${words.map(shellWord).join(' ')}`
}

function listOf(files: readonly string[]): string {
  const more = files.length > NAMED_FILES ? ` and ${files.length - NAMED_FILES} more` : ''
  return files.slice(0, NAMED_FILES).join(', ') + more
}
