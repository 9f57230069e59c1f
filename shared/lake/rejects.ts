import { digest } from '../digest.ts'
import type { Rejection } from '../raw/json/broken.ts'
import type { Store } from '../storage/store.ts'
import { type Commit, rejectsOf } from './commit.ts'
import { type FileWriter, readFile } from './files.ts'

/** More would not help anyone to fix the file. The count stays exact. */
export const KEPT_REJECTIONS_PER_FILE = 1000

export interface RejectedRecord extends Rejection {
  file: string
}

export interface FileRejections {
  /** A raw file's key, or a slice's name. */
  file: string
  count: number
  /** The first of them. */
  kept: RejectedRecord[]
}

export function writeRejections(writer: FileWriter, rejections: RejectedRecord[]): Promise<string> {
  const lines = rejections.map(
    ({ file, line, reason, text }) => `${JSON.stringify({ file, line, reason, text })}\n`,
  )
  return writer.bytes('rejects', 'jsonl', Buffer.from(lines.join('')))
}

export async function* currentRejections(lake: Store, commit: Commit): AsyncGenerator<FileRejections> {
  for await (const [file, { key, count }] of rejectsOf(lake, commit).entries()) {
    yield { file, count, kept: await readRejections(lake, key) }
  }
}

export async function readRejections(lake: Store, key: string): Promise<RejectedRecord[]> {
  const lines = new TextDecoder().decode(await readFile(lake, key)).split('\n')
  return lines.filter(Boolean).map((line) => JSON.parse(line))
}

/**
 * A broken record cannot say whose it is, so a lake that has erased anyone keeps nothing of any. A reason
 * may open with the name of a field, and all else that it quotes or counts from the record goes.
 */
export function redact({ file, line, reason }: RejectedRecord): RejectedRecord {
  const withoutTexts = reason.replace(/(orient=)?"(?:[^"\\]|\\.)*"/g, (quoted, remedy, offset) =>
    offset === 0 || remedy ? quoted : '"…"',
  )
  return { file, line, reason: withoutTexts.replace(/\b(is|as) -?\d[\d.e+-]*/g, '$1 …'), text: '' }
}

/** Recognisable, yet safe and unique whatever the raw key holds. */
export function publishedRejectsKey(file: string): string {
  const name = file.slice(-100).replace(/[^A-Za-z0-9-]+/g, '-')
  return `rejects/${name}-${digest(file).slice(0, 12)}.jsonl`
}
