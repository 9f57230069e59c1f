import { DamagedLakeError, PipelineError } from '../shared/errors.ts'
import type { Commit } from '../shared/lake/commit.ts'
import { type KeptCommit, readCommit } from '../shared/lake/commits.ts'
import type { Head } from '../shared/lake/head.ts'
import { History } from '../shared/lake/history.ts'
import { readTrueHead } from '../shared/lake/recovery.ts'
import { shellWord } from '../shared/shell.ts'
import { openStore } from '../shared/storage/open.ts'
import type { Store } from '../shared/storage/store.ts'
import { warn } from './output/text.ts'

/** Also if `head.json` is lost, damaged or an older copy. */
export async function openHead(lake: Store): Promise<Head> {
  const { head, problem } = await readTrueHead(lake)
  if (problem) warn(`${problem} The next run restores the head.`)
  return head
}

/** A lake that has been built, at its current commit. */
export async function openLake(
  location: string,
): Promise<{ lake: Store; head: Head; key: string; commit: Commit }> {
  const lake = await openStore(location)
  const head = await openHead(lake)
  if (head.commit === null) throw noLake(lake, location)
  return { lake, head, key: head.commit, commit: await readCommit(lake, head.commit) }
}

/** Works on the commit with that number, or else the current one. If it is gone, the error says what is kept. */
export async function atCommit<Result>(
  location: string,
  sequence: number | undefined,
  work: (lake: Store, kept: KeptCommit) => Promise<Result>,
): Promise<Result> {
  const { lake, head, key, commit } = await openLake(location)
  if (sequence === undefined || sequence === commit.sequence) return work(lake, { key, commit })

  const history = await History.open(lake, head)
  const refuse = async (problem: string): Promise<never> => {
    const [oldest, { newest }] = [await history.oldest(), history]
    const kept = oldest < newest ? `commits ${oldest} to ${newest}` : `only commit ${newest}`
    throw new PipelineError(
      `${problem}. The lake keeps ${kept}. See what each changed with: sparkify history --out ${shellWord(location)}`,
    )
  }
  if (sequence < 1 || sequence > history.newest) return refuse(`There is no commit ${sequence}`)
  const kept = await history.at(sequence)
  if (!kept) return refuse(`Commit ${sequence} is no longer kept`)
  return work(lake, kept).catch((error) => {
    if (!(error instanceof DamagedLakeError)) throw error
    throw new PipelineError(
      `Some files of commit ${sequence} have been cleaned up or lost: ${error.problem}. Try a later commit, up to ${history.newest}.`,
    )
  })
}

export function noLake(lake: Store, location: string): PipelineError {
  return new PipelineError(
    `There is no lake at ${lake.location}. Build it with: sparkify run RAW --out ${shellWord(location)}`,
  )
}
