import { LeaseLostError } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import { type Checks, LATE_WRITE_MS, scheduleCheck, startIfDue } from './checks.ts'
import { type Head, isPublishOwed, type Lease, type Owner, updateHead } from './head.ts'
import type { LakeSettings } from './settings.ts'

/** Half of it, the least that a step starts with, outlasts a Lambda's 15 minutes. */
export const LEASE_MS = 60 * 60_000

export interface Claimant {
  run: string
  owner: Owner
  /** Answers `true` when it cannot tell: the lease then has to expire. */
  isAlive(lease: Lease): Promise<boolean>
}

/**
 * Takes the lease if it is free, expired or its owner is dead, and returns the head as it then stands.
 * Taking it changes the head, which fences the previous owner. `prepare` gives the head to start from, which
 * may replace a lost or damaged one, and the run's settings.
 */
export async function takeLease(
  lake: Store,
  claimant: Claimant,
  now: number,
  prepare: (head: Head) => Promise<{ head: Head; settings?: LakeSettings }> = async (head) => ({ head }),
): Promise<Head & { lease: Lease }> {
  const wanted = { run: claimant.run, owner: claimant.owner, expiresAt: now + LEASE_MS }
  const take = async (current: Head): Promise<Partial<Head> | null> => {
    const { lease } = current
    if (lease?.run === wanted.run) return null
    if (lease !== null && lease.expiresAt > now && (await claimant.isAlive(lease))) return null
    const { head, settings } = await prepare(current)
    // With the time in it, a revision does not come again even after an older copy of the head was put back.
    const revision = Math.max(head.revision, now)
    return { ...head, revision, lease: { ...wanted, settings }, checks: checksOnClaim(head, now) }
  }
  const head = await updateHead(lake, take, { replacesDamaged: true })
  return { ...head, lease: head.lease ?? wanted }
}

function checksOnClaim(head: Head, now: number): Checks {
  if (head.revision === 0) return { lastAt: now, bookings: [] }
  const checks = startIfDue(head.checks, now)
  // The last holder was interrupted, and its writes may still be on their way.
  return isPublishOwed(head) ? scheduleCheck(checks, now + LATE_WRITE_MS) : checks
}

/** Throws unless the run still holds the lease. Renews it once it is half spent. */
export function confirmLease(lake: Store, run: string, now: number): Promise<Head> {
  return updateHead(lake, (head) => {
    const lease = leaseOf(head, run)
    return lease.expiresAt - now > LEASE_MS / 2 ? null : { lease: { ...lease, expiresAt: now + LEASE_MS } }
  })
}

/** Answers whether the run still held it once `first` had ended. That may be under way already. */
export async function releaseLease(lake: Store, run: string, first?: Promise<unknown>): Promise<boolean> {
  let wasHeld = false
  await updateHead(lake, async ({ lease }) => {
    await first
    wasHeld = lease?.run === run
    return wasHeld ? { lease: null } : null
  })
  return wasHeld
}

/** Changes the head for the run that holds the lease. A change that has landed already needs no lease. */
export function updateAsHolder(
  lake: Store,
  run: string,
  change: (head: Head) => Partial<Head>,
): Promise<Head> {
  return updateHead(lake, (head) => {
    const changes = change(head)
    if (JSON.stringify({ ...head, ...changes }) === JSON.stringify(head)) return null
    leaseOf(head, run)
    return changes
  })
}

export function leaseOf({ lease }: Head, run: string): Lease {
  if (lease?.run === run) return lease
  const successor = lease ? `, which ${describeOwner(lease.owner)} now has` : ''
  throw new LeaseLostError(`This run no longer holds the lake${successor}. Nothing is lost: start a new run.`)
}

export function describeOwner(owner: Owner): string {
  return owner.kind === 'process' ? `process ${owner.pid} on ${owner.host}` : `execution ${owner.arn}`
}
