import { ColumnsBuilder } from '../../shared/columns/builder.ts'
import { toRows } from '../../shared/columns/rows.ts'
import { LIMITS } from '../../shared/raw/json/limits.ts'
import { RecordReader } from '../../shared/raw/read.ts'
import { cleanerFor } from '../../shared/raw/records.ts'
import { schemasOf } from '../../shared/tables/schemas.ts'

export const TS = Date.UTC(2018, 10, 1, 21, 1, 46, 796)

/** Gives batches whose records are objects, each with the file's profile so far. */
export function readerOf(kind, limits = {}, fields = [], rules = {}) {
  const cleaner = cleanerFor(schemasOf(fields), kind, { rules })
  return async function* (chunks) {
    const draft = new ColumnsBuilder(cleaner.schema)
    const lines = []
    const accept = (line) => {
      draft.keepDraft()
      lines.push(line)
    }
    const reader = new RecordReader(cleaner, { ...LIMITS, ...limits }, { draft, accept })
    for await (const batch of reader.read(chunks)) {
      const { profile } = reader
      yield { ...batch, records: toRows(cleaner.schema, draft.take()), lines: lines.splice(0), profile }
    }
  }
}

export const readEvents = readerOf('logs')
export const readSongs = readerOf('songs')

/** An event that its `itemInSession` tells from the others. */
export function rawEvent(item: number, more: object = {}): Record<string, unknown> {
  return { ts: TS, userId: '7', itemInSession: item, page: 'NextSong', song: 'Say "Hi" {Live}', ...more }
}

export function line(item: number, more: object = {}): string {
  return JSON.stringify(rawEvent(item, more))
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index)
}

export function items({ records }): (number | null)[] {
  return records.map((record) => record.item_in_session)
}

export function reasons({ rejections }): string[] {
  return rejections.map((rejection) => rejection.reason)
}

/** Gives `content` in chunks whose sizes repeat `sizes`. */
export async function* chunked(content: string | Uint8Array, sizes = [65_536]): AsyncGenerator<Uint8Array> {
  const bytes = Buffer.from(content)
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + (sizes[turn % sizes.length] ?? 1)
    yield bytes.subarray(at, end)
    at = end
  }
}

export async function collect(batches) {
  const outcome = { records: [], rejections: [], unknownKeys: [] }
  for await (const batch of batches) {
    outcome.records.push(...batch.records)
    outcome.rejections.push(...batch.rejections)
    outcome.unknownKeys = batch.profile.unknownKeys
  }
  return outcome
}

/** A small `recordBytes` also makes the reader's blocks small, so that a small file spans many. */
export function readerWith(limits) {
  return readerOf('logs', limits)
}

export function events(content: string | Uint8Array, read = readEvents) {
  return collect(read(chunked(content)))
}

export function songs(content: string | Uint8Array) {
  return collect(readSongs(chunked(content)))
}

const indented = (record: object): string => JSON.stringify(record, null, 2)
const compact = (record: object): string => JSON.stringify(record)

/** Each way to put records in a file: how one is written, and how they are joined. */
export const PACKAGINGS = {
  'JSON Lines': { write: compact, join: (texts) => `${texts.join('\n')}\n` },
  'CRLF with blank lines': { write: compact, join: (texts) => texts.join('\r\n\r\n') },
  'CR line ends': { write: compact, join: (texts) => texts.join('\r') },
  'back-to-back objects': { write: compact, join: (texts) => texts.join('') },
  'a one-line array': { write: compact, join: (texts) => `[${texts.join(',')}]` },
  'an array with a record a line': { write: compact, join: (texts) => `[\n${texts.join(',\n')}\n]\n` },
  'pretty-printed objects': { write: indented, join: (texts) => texts.join('\n') },
  'pretty-printed objects back to back': { write: indented, join: (texts) => texts.join('') },
  'a pretty-printed array': {
    write: indented,
    join: (texts) => `[\n${texts.join(',\n').replace(/^|(?<=\n)/g, '  ')}\n]`,
  },
} satisfies Record<string, { write: (record: object) => string; join: (texts: string[]) => string }>

export function jsonLines(records: object[]): string {
  return PACKAGINGS['JSON Lines'].join(records.map(compact))
}
