import { createHash } from 'node:crypto'
import { mkdirSync, rmSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { count } from '../../cli/output/text.ts'
import { countRows } from '../support/agreement.ts'
import { type Bench, newFolder, scaled } from '../support/bench.ts'
import { build, pipeline } from '../support/contenders.ts'
import { atMost, barTable, megabytes, timingTable } from '../support/report.ts'

const TEXT_BYTES = 900_000

export async function wideRecords(bench: Bench): Promise<string[]> {
  const records = scaled(bench, 700)
  const raw = newFolder(bench)
  mkdirSync(join(raw, 'log_data'))
  await writeFile(join(raw, 'log_data/events.json'), plays(records))
  const { lake, timing } = await build(bench, pipeline, { raw, layout: 'year' }, bench.slowRepeats)
  const rows = await countRows(lake, 'songplays')
  if (rows !== records) throw new Error(`The file has ${records} plays, but the table has ${rows}.`)
  for (const folder of [raw, lake]) rmSync(folder, { recursive: true })
  return [
    `${count(records, 'play')} of one day in one file, each with a user agent of its own of 900 kB.`,
    timingTable({ 'Building the lake': timing }),
    barTable(atMost('Peak memory', timing.megabytes, 1024, megabytes)),
  ]
}

/** The text does not compress, so no stage holds less than it. */
function* plays(records: number): Generator<string> {
  for (let n = 0; n < records; n++) {
    const hash = createHash('shake128', { outputLength: TEXT_BYTES / 2 })
    const userAgent = hash.update(String(n)).digest('hex')
    const ts = Date.UTC(2018, 11, 1) + n * 60_000
    yield `${JSON.stringify({ ts, page: 'NextSong', userId: String(n + 1), sessionId: n, userAgent })}\n`
  }
}
