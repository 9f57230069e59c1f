import { readCommit } from '../../shared/lake/commit.ts'
import { readHead } from '../../shared/lake/head.ts'
import { oldestReceipt } from '../../shared/lake/inbox.ts'
import type { Store } from '../../shared/storage/store.ts'

/** The oldest work that has not reached the tables. */
export interface Backlog {
  /** Changes once that work is done. */
  id: string
  /** Epoch milliseconds. */
  since: number
}

/** The first receipt in the inbox or, failing that, a commit that is still to be published. */
export async function findBacklog(lake: Store): Promise<Backlog | null> {
  const receipt = await oldestReceipt(lake)
  return receipt ? { id: receipt.key, since: receipt.modifiedAt } : unpublishedCommit(lake)
}

async function unpublishedCommit(lake: Store): Promise<Backlog | null> {
  const { commit, superseded } = await readHead(lake)
  if (commit === null || superseded.length === 0) return null
  return { id: commit, since: (await readCommit(lake, commit)).committedAt }
}
