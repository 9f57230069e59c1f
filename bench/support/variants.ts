import { createReadStream, createWriteStream, renameSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { stringify } from 'csv-stringify/sync'
import { DAY_MS } from '../../shared/calendar.ts'

/** The keys that the variant `ownFields` adds to each event, as `--event-field` takes them, by column. */
export const OWN_FIELDS = {
  device: 'device:text',
  app_version: 'context.app.version:text',
  bitrate: 'bitrate:integer',
  buffered_seconds: 'bufferedSeconds:number',
  is_shuffled: 'isShuffled:boolean',
}

/** The variant `wrapped` puts each event under this key, and the prefix before each of its own. */
export const WRAPPER = 'detail'
export const RENAMED = 'x_'

const DEVICES = ['phone', 'tablet', 'desktop', 'speaker', 'car']
const BITRATES = [96, 160, 320]

/** What the generator cannot make. Each edits the line of one event, given its number in the whole set and whether it opens a file. */
const VARIANTS = {
  ownFields: (line: string, n: number): string =>
    `${line.slice(0, -1)},"device":"${DEVICES[n % DEVICES.length]}",` +
    `"context":{"app":{"version":"4.${n % 23}.${n % 7}"}},"bitrate":${BITRATES[n % BITRATES.length]},` +
    `"bufferedSeconds":${((n * 7919) % 30_011) / 1000},"isShuffled":${n % 4 === 0}}`,
  wrapped: (line: string): string => {
    const renamed = Object.entries(JSON.parse(line)).map(([key, value]) => [`${RENAMED}${key}`, value])
    return JSON.stringify({ [WRAPPER]: Object.fromEntries(renamed) })
  },
  csv: (line: string, _n: number, isFirst: boolean): string =>
    stringify([JSON.parse(line)], { header: isFirst, eof: false }),
  // The stride is a prime that does not divide a day, so neighbours lie hours apart and no two share a time.
  outOfOrder: (line: string, n: number): string =>
    line.replace(/"ts":(\d+)/, (_, ts) => `"ts":${ts - (ts % DAY_MS) + ((n * 32_452_843) % DAY_MS)}`),
  // The generator needs some forty events to bring in one user.
  userPerEvent: (line: string, n: number): string => line.replace(/"userId":"[^"]*"/, `"userId":"${n + 1}"`),
}

export type Variant = keyof typeof VARIANTS

/** Rewrites generated log files in place. */
export async function applyVariant(variant: Variant, logs: string[]): Promise<void> {
  let events = 0
  async function* edit(chunks: AsyncIterable<string>): AsyncGenerator<string> {
    const first = events
    let unfinished = ''
    for await (const chunk of chunks) {
      const lines = (unfinished + chunk).split('\n')
      unfinished = lines.pop() as string
      yield lines.map((line) => `${VARIANTS[variant](line, events, events++ === first)}\n`).join('')
    }
  }
  for (const log of logs) {
    await pipeline(createReadStream(log, 'utf8'), edit, createWriteStream(`${log}.edited`))
    renameSync(`${log}.edited`, log)
  }
}
