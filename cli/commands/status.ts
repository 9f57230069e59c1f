import { existsSync } from 'node:fs'
import { sum } from '../../shared/collections.ts'
import { messageOf, PipelineError } from '../../shared/errors.ts'
import type { Findings } from '../../shared/findings.ts'
import { readCommit, sequenceIn } from '../../shared/lake/commits.ts'
import { readErasedUsers } from '../../shared/lake/erased-users.ts'
import { standingFindings } from '../../shared/lake/findings.ts'
import { type Head, warehousesOf } from '../../shared/lake/head.ts'
import { listWaiting, readInbox } from '../../shared/lake/inbox.ts'
import { describeOwner } from '../../shared/lake/lease.ts'
import type { SongsLayout } from '../../shared/lake/settings.ts'
import { type Arrival, isSilent, lastArrival } from '../../shared/lake/traffic/arrival.ts'
import type { Rules } from '../../shared/raw/rules.ts'
import { type LakeSummary, summarizeLake } from '../../shared/run/summary.ts'
import { erasureRemains } from '../../shared/steps/erase/progress.ts'
import { rememberedSettings } from '../../shared/steps/lease.ts'
import { DEFAULT_LIMITS } from '../../shared/steps/pipeline.ts'
import { openStore } from '../../shared/storage/open.ts'
import type { Store } from '../../shared/storage/store.ts'
import { describeFields } from '../../shared/tables/own-fields.ts'
import { noLake, openHead } from '../open-lake.ts'
import { count, labelled, printable, utcTime } from '../output/text.ts'
import { isOwnerAlive } from '../run/owner.ts'
import { describeArrival, describeFindings, describeTables } from '../run/summary.ts'
import { warehousePath } from '../warehouse-path.ts'

interface Status extends LakeSummary, Findings {
  /** These three are ISO 8601. */
  committedAt: string | null
  eventsAddedAt: string | null
  newestEventAt: string | null
  isPublished: boolean
  rawFiles: number
  /** Raw files that are staged but in no commit yet. A long backlog is counted only as far as the next commit. */
  waiting: { files: number; isMore: boolean }
  heldBy: string | null
  /** `remains` names the places that an unfinished erasure has yet to clear. */
  erasure: { users: number; remains: string[] }
  warehouses: WarehouseStatus[]
  settings: {
    songsLayout: SongsLayout
    retentionDays: number
    eventFields: string[]
    songFields: string[]
    rules: Rules
  }
}

/** `commitsBehind` is `null` if that cannot be told, and `problem` then says why. */
interface WarehouseStatus {
  name: string
  commitsBehind: number | null
  problem?: string
}

interface StatusOptions {
  out: string
  /** Milliseconds. */
  maxAge?: number
  json?: boolean
}

export async function statusCommand({ out, maxAge, json }: StatusOptions): Promise<void> {
  const lake = await openStore(out)
  const head = await openHead(lake)
  const waiting = await countWaiting(lake)
  if (head.revision === 0 && waiting.files === 0) throw noLake(lake, out)

  const commit = await readCommit(lake, head.commit)
  const { songsLayout, retentionDays, fields, rules = {} } = await rememberedSettings(lake, head, {})
  const { lease } = head
  const isHeld = lease && lease.expiresAt > Date.now() && (await isOwnerAlive(lease))
  const arrival = await lastArrival(lake, commit)
  const status: Status = {
    ...summarizeLake(commit),
    ...(await standingFindings(lake, commit)),
    committedAt: head.commit && isoTime(commit.committedAt),
    eventsAddedAt: isoTime(arrival.eventsAddedAt),
    newestEventAt: isoTime(arrival.newestEventAt),
    isPublished: head.superseded.length === 0,
    rawFiles: commit.fileTotals.files,
    waiting,
    heldBy: isHeld ? describeOwner(lease.owner) : null,
    erasure: {
      users: (await readErasedUsers(lake, commit)).hashes.length,
      remains: await erasureRemains(lake, head, existsSync(warehousePath(out))),
    },
    warehouses: [
      ...(await embeddedStatus(lake, head, warehousePath(out))),
      ...warehousesOf(head).map((name) => ({
        name,
        commitsBehind: lag(head, head.outputs[name]?.commit ?? null),
      })),
    ],
    settings: {
      songsLayout,
      retentionDays,
      eventFields: describeFields(fields, 'logs'),
      songFields: describeFields(fields, 'songs'),
      rules,
    },
  }
  console.log(json ? JSON.stringify(status) : formatStatus(status, arrival))
  if (maxAge !== undefined && isSilent(arrival, maxAge, Date.now()))
    throw new PipelineError(`No commit has added events within --max-age. ${describeArrival(arrival)}`)
}

function isoTime(instant: number | null): string | null {
  return instant === null ? null : new Date(instant).toISOString()
}

async function countWaiting(lake: Store): Promise<Status['waiting']> {
  const { commitFiles: maxFiles, commitReceipts: maxReceipts } = DEFAULT_LIMITS
  // A run may delete receipts between the listing and the reading.
  const listed = await listWaiting(lake, maxReceipts)
  const { keys, receipts } = await readInbox(lake, listed, { maxFiles, notBefore: 0, skipDamaged: true })
  return {
    files: new Set(receipts.flatMap(({ readings }) => readings.map(({ key }) => key))).size,
    isMore: keys.length === maxReceipts || sum(receipts, ({ readings }) => readings.length) >= maxFiles,
  }
}

async function embeddedStatus(lake: Store, head: Head, path: string): Promise<WarehouseStatus[]> {
  if (!existsSync(path)) return []
  const { DuckDbWarehouse } = await import('../../shared/warehouse/duckdb.ts')
  try {
    const warehouse = await DuckDbWarehouse.open(path, lake, 'READ_ONLY')
    const held = await warehouse.heldCommit().finally(() => warehouse.close())
    return [{ name: 'duckdb', commitsBehind: lag(head, held) }]
  } catch (error) {
    return [{ name: 'duckdb', commitsBehind: null, problem: messageOf(error) }]
  }
}

/** A commit that is not the current one is at least one behind, even if it is another lake's. */
function lag({ commit }: Head, held: string | null): number {
  if (commit === null || held === commit) return 0
  return Math.max(1, sequenceIn(commit) - (held === null ? 0 : sequenceIn(held)))
}

function formatStatus(status: Status, arrival: Arrival): string {
  const { commit, committedAt, waiting, warehouses } = status
  const unpublished = status.isPublished ? '' : ', not yet published'
  return labelled({
    Commit: committedAt ? `${commit}, at ${utcTime(Date.parse(committedAt))}${unpublished}` : 'none yet',
    Events: describeArrival(arrival),
    Files: `${count(status.rawFiles)} loaded, ${waiting.isMore ? 'at least ' : ''}${count(waiting.files)} waiting`,
    ...describeTables(status),
    Rejected: count(status.rejections, 'record'),
    Findings: [count(status.findingCount), ...describeFindings(status)].join('\n  '),
    ...describeErasure(status.erasure),
    Settings: describeSettings(status.settings),
    Warehouse: warehouses.map(describeWarehouse).join('; ') || 'none has been loaded',
    Run: status.heldBy ? `under way, in ${status.heldBy}` : 'none under way',
  })
}

function describeErasure({ users, remains }: Status['erasure']): Record<string, string> {
  const state = remains.length > 0 ? `; unfinished in ${remains.join(' and ')}, until a run gets there` : ''
  return users > 0 || state ? { Erased: count(users, 'user') + state } : {}
}

function describeSettings({
  songsLayout,
  retentionDays,
  eventFields,
  songFields,
  rules,
}: Status['settings']): string {
  const fields = Object.entries({ event: eventFields, song: songFields }).flatMap(([kind, own]) =>
    own.length > 0 ? `${kind} fields ${printable(own.join(', '))}` : [],
  )
  const kinds = Object.values(rules).flatMap((own) => Object.keys(own))
  if (kinds.length > 0) fields.push(`rules for ${[...new Set(kinds)].join(', ')} (see --json)`)
  return [`songs by ${songsLayout}`, `retention ${count(retentionDays, 'day')}`, ...fields].join('; ')
}

function describeWarehouse({ name, commitsBehind, problem }: WarehouseStatus): string {
  if (commitsBehind === null) return `${name}: ${problem}`
  return `${name} is ${commitsBehind === 0 ? 'up to date' : `${count(commitsBehind, 'commit')} behind`}`
}
