import { groupBy, sum } from '../collections.ts'
import { type Finding, type Findings, joinFindings, listFindings } from '../findings.ts'
import { compareBytes } from '../order.ts'
import type { Store } from '../storage/store.ts'
import type { Conflict } from '../tables/duplicates.ts'
import { type Commit, conflictsOf, fileFindingsOf } from './commit.ts'
import type { PagedMap } from './paged-map.ts'
import { findingOf } from './traffic/incident.ts'
import { trafficOf } from './traffic/update.ts'

// The findings that take more than one raw file to see, and those that stand in a commit.

const LEADING_DAY_FINDINGS = 10

/** All findings that hold at a commit. */
export async function standingFindings(lake: Store, commit: Commit): Promise<Findings> {
  const ofDays = await dayFindings(lake, commit)
  // The list is short, so old gaps must leave room in it for the files.
  let standing = listFindings(ofDays.slice(0, LEADING_DAY_FINDINGS))
  for await (const [, own] of fileFindingsOf(lake, commit).entries()) {
    standing = joinFindings([standing, listFindings(own)])
  }
  for await (const [, conflict] of conflictsOf(lake, commit).entries()) {
    standing = joinFindings([standing, listFindings([conflictFinding(conflict)])])
  }
  return joinFindings([standing, listFindings(ofDays.slice(LEADING_DAY_FINDINGS))])
}

/** Those that are about days, the latest first. */
export async function dayFindings(lake: Store, commit: Commit): Promise<Finding[]> {
  return (await trafficOf(lake, commit)).incidents.map(findingOf)
}

export function shrunkFinding(file: string, before: number, after: number): Finding | null {
  if (after >= before / 2) return null
  const message =
    `${file} had ${before} records, and was replaced by a file with ${after}. The tables follow the new file. ` +
    'If it was cut short or overwritten by mistake, upload the whole one again.'
  return { kind: 'shrunk', file, message }
}

/**
 * Adds up the conflicts of the slices and the catalog by pair of files, from what they had and have now.
 * Answers with the entries to change, and with a finding for each pair that disagrees more than it did.
 */
export async function adjustConflicts(
  stored: PagedMap<Conflict>,
  before: readonly Conflict[],
  after: readonly Conflict[],
): Promise<{ changes: Map<string, Conflict | null>; raised: Finding[] }> {
  const signed = [...after, ...before.map((conflict) => ({ ...conflict, records: -conflict.records }))]
  const pairs = groupBy(signed, ({ winner, loser }) => `${winner}\0${loser}`)
  const changes = new Map<string, Conflict | null>()
  const raised: Finding[] = []
  for (const [pair, conflicts] of [...pairs].sort(([a], [b]) => compareBytes(a, b))) {
    const growth = sum(conflicts, ({ records }) => records)
    if (growth === 0) continue
    const total = {
      ...(conflicts[0] as Conflict),
      records: ((await stored.get(pair))?.records ?? 0) + growth,
    }
    changes.set(pair, total.records > 0 ? total : null)
    if (growth > 0) raised.push(conflictFinding(total))
  }
  return { changes, raised }
}

function conflictFinding({ winner, loser, records }: Conflict): Finding {
  const message =
    `${winner} and ${loser} give different values for ${records} of the same records. ${winner} wins, ` +
    'because its name sorts last. If one of them is a stale copy, remove it and run with prune.'
  return { kind: 'conflict', file: winner, message }
}
