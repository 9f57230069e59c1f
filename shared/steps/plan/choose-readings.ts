import { append, groupBy, least } from '../../collections.ts'
import { mapInParallel } from '../../concurrency.ts'
import type { Source } from '../../lake/commit.ts'
import type { Reading, Receipt } from '../../lake/inbox.ts'
import type { PagedMap } from '../../lake/paged-map.ts'
import { type AnyReading, isCurrent, type ReadingBasis } from '../../lake/readings.ts'
import { compareBytes } from '../../order.ts'
import type { Store } from '../../storage/store.ts'

/** A reading that waits in the inbox. */
export interface PendingReading extends Reading {
  receipt: string
  reread: boolean
}

/** One raw file's rows are to be added, replaced or, with no `after`, pruned. */
export interface SourceChange {
  key: string
  before: Source | undefined
  after: PendingReading | undefined
}

interface Choice {
  prune: boolean
  forget: readonly string[]
  /** Whether a file that is still there counts as gone, as one outside the prefixes does in a forced prune. */
  isGivenUp: (key: string) => boolean
  rules: ReadingBasis
}

/**
 * Decides, for each raw file that the receipts mention, which reading the tables should reflect.
 * Receipts come late, twice and in any order, so where they disagree the raw store is asked, if there is one.
 */
export async function chooseReadings(
  raw: Store | null,
  sources: PagedMap<Source>,
  receipts: readonly Receipt[],
  { prune, forget, isGivenUp, rules }: Choice,
): Promise<SourceChange[]> {
  const pendingByKey = new Map<string, PendingReading[]>()
  const missing = new Set([...forget, ...receipts.flatMap((receipt) => receipt.missing)])
  for (const { id, reread, readings } of receipts) {
    for (const reading of readings) append(pendingByKey, reading.key, { ...reading, receipt: id, reread })
  }

  const known: [string, Source | undefined][] = []
  for (const key of [...new Set([...pendingByKey.keys(), ...missing])].sort(compareBytes)) {
    known.push([key, await sources.get(key)])
  }

  const changes = await mapInParallel(known, async ([key, before]): Promise<SourceChange | []> => {
    const pending = pendingByKey.get(key) ?? []
    const readings = before ? [before, ...pending] : pending
    const mayPrune = prune || missing.has(key)
    const isDisputed = readings.some(({ version }) => version !== readings[0]?.version)
    const object = mayPrune || isDisputed ? await raw?.stat(key) : undefined
    if (mayPrune && (object === null || isGivenUp(key)))
      return before ? { key, before, after: undefined } : []
    if (pending.length === 0) return []
    const { version } = readings.find((each) => each.version === object?.version) ?? latest(readings)
    const fitting = pending.filter((each) => each.version === version && each.receipt !== before?.receipt)
    const after = replacement(before?.version === version ? before : undefined, fitting, rules)
    return after ? { key, before, after } : []
  })
  return changes.flat()
}

/** The files that were read, and yet keep a loaded reading that is out of date, by whether they were too big. */
export async function findOutdated(
  sources: PagedMap<Source>,
  receipts: readonly Receipt[],
  chosen: readonly SourceChange[],
  rules: ReadingBasis,
): Promise<Record<'tooBig' | 'others', string[]>> {
  const passedOver = groupBy(
    receipts.flatMap(({ readings }) => readings),
    ({ key }) => key,
  )
  for (const { key } of chosen) passedOver.delete(key)
  const outdated: Record<'tooBig' | 'others', string[]> = { tooBig: [], others: [] }
  for (const [key, readings] of [...passedOver].sort(([a], [b]) => compareBytes(a, b))) {
    const source = await sources.get(key)
    if (source && !isCurrent(source, rules))
      outdated[readings.some(({ isTooBig }) => isTooBig) ? 'tooBig' : 'others'].push(key)
  }
  return outdated
}

export function describeTooBig(outdated: readonly string[]): string | undefined {
  if (outdated.length === 0) return undefined
  return (
    `${outdated.length} of the raw files, such as ${outdated[0]}, must be read again and are too big for one ` +
    'invocation. They keep their old rows, without new columns, until you load them with sparkify run.'
  )
}

/** Of readings of one version, the one to take, unless the one that is `loaded` is as good. */
function replacement(
  loaded: Source | undefined,
  pending: readonly PendingReading[],
  rules: ReadingBasis,
): PendingReading | undefined {
  // Having its rows counts for more than having today's rules, so a failure never replaces a good reading.
  const worth = (reading: AnyReading): number =>
    2 * Number(!reading.isTooBig) + Number(isCurrent(reading, rules))
  const better = pending.filter(
    (reading) =>
      !loaded ||
      worth(reading) > worth(loaded) ||
      (worth(reading) === worth(loaded) &&
        isCurrent(reading, rules) &&
        (reading.reread || reading.kind !== loaded.kind)),
  )
  if (better.length === 0) return undefined
  return least(better.toReversed(), (a, b) => worth(b) - worth(a) || b.readAt - a.readAt)
}

/** Of readings at one instant, the one named last. */
function latest<Item extends { readAt: number }>(readings: readonly Item[]): Item {
  return least(readings.toReversed(), (a, b) => b.readAt - a.readAt)
}
