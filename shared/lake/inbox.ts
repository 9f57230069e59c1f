import { chunks, sum } from '../collections.ts'
import { mapInParallel, REQUESTS_IN_FLIGHT } from '../concurrency.ts'
import { nullIfDamaged } from '../errors.ts'
import type { Finding } from '../findings.ts'
import type { UnknownKeys } from '../raw/profile.ts'
import type { ObjectInfo, Store } from '../storage/store.ts'
import type { Source } from './commit.ts'
import { FileWriter, isImmutableKey, readDocument } from './files.ts'
import { checkFormat, VERSION, type Versioned } from './format.ts'
import { idPrefixAt } from './ids.ts'
import type { ListedPart, StagedPart } from './parts.ts'

const INBOX = 'inbox'

/** One reading of a raw file. */
export interface Reading extends Omit<Source, 'receipt' | 'days'>, Partial<UnknownKeys> {
  key: string
  /** The file that holds its rejections. */
  rejects: string | null
  findings?: Finding[]
}

/** What a normalizer staged. It is written last, so everything that it names exists. */
export interface Receipt extends Versioned {
  id: string
  readings: Reading[]
  eventParts: ListedPart[]
  songParts: StagedPart[]
  /** Set by a rebuild: these readings replace earlier ones even of the same version. */
  reread: boolean
  /** Raw files that a prune did not find. */
  missing: string[]
}

export interface Taken {
  keys: string[]
  receipts: Receipt[]
}

export async function postReceipt(
  lake: Store,
  content: Pick<Receipt, 'id'> & Partial<Receipt>,
): Promise<void> {
  const blank = { ...VERSION, readings: [], eventParts: [], songParts: [], reread: false, missing: [] }
  const receipt: Receipt = { ...blank, ...content }
  await new FileWriter(lake, INBOX).document(receipt.id, receipt)
}

export interface Intake {
  maxFiles: number
  /** Receipts from before this are passed over. A resync finds their raw files again. */
  notBefore: number
  skipDamaged: boolean
}

/** Reads the first of the `listed` receipts, until they cover about `maxFiles` raw files. They stay in the inbox. */
export async function readInbox(lake: Store, listed: readonly ObjectInfo[], intake: Intake): Promise<Taken> {
  const { maxFiles, notBefore, skipDamaged } = intake
  const read = async (key: string): Promise<Receipt | null> => {
    if (isOlder(key, notBefore)) return null
    return readReceipt(lake, key).catch(async (error) => {
      // One that went after the listing was dealt with, by a successor or by a deletion that landed late.
      if (skipDamaged || !(await lake.stat(key))) return nullIfDamaged(error)
      throw error
    })
  }
  const taken: Taken = { keys: [], receipts: [] }
  let files = 0
  const waiting = listed.map(({ key }) => key)
  for (const keys of chunks(waiting, Math.min(REQUESTS_IN_FLIGHT, maxFiles))) {
    const receipts = (await mapInParallel(keys, read)).filter((receipt) => receipt !== null)
    taken.keys.push(...keys)
    taken.receipts.push(...receipts)
    files += sum(receipts, ({ readings, missing }) => readings.length + missing.length)
    if (files >= maxFiles) break
  }
  return taken
}

export async function oldestReceipt(lake: Store): Promise<ObjectInfo | undefined> {
  return (await listWaiting(lake, 1))[0]
}

export async function hasWaitingReceipts(lake: Store): Promise<boolean> {
  return (await oldestReceipt(lake)) !== undefined
}

function isOlder(key: string, instant: number): boolean {
  return key < `${INBOX}/${idPrefixAt(instant)}`
}

async function readReceipt(lake: Store, key: string): Promise<Receipt> {
  return checkFormat(await readDocument<Receipt>(lake, key), key)
}

/** Oldest first. */
export async function listWaiting(lake: Store, limit = Number.POSITIVE_INFINITY): Promise<ObjectInfo[]> {
  const receipts: ObjectInfo[] = []
  for await (const object of lake.list(`${INBOX}/`)) {
    // File managers and consoles leave files of their own in folders that they show.
    if (isImmutableKey(object.key) && receipts.push(object) === limit) break
  }
  return receipts
}
