import { rejectedRecords } from '../../shared/lake/commit.ts'
import { currentRejections } from '../../shared/lake/rejects.ts'
import { openLake } from '../open-lake.ts'
import { type Cell, type Format, printRows } from '../output/rows.ts'
import { count, printable, warn } from '../output/text.ts'

const TEXT_IN_TABLE = 60

export async function rejectsCommand({ out, format }: { out: string; format: Format }): Promise<void> {
  const { lake, commit } = await openLake(out)
  if (format === 'table' && rejectedRecords(commit) === 0) return console.log('No records are rejected.')

  const shown = (text: string): string =>
    format === 'table' && text.length > TEXT_IN_TABLE
      ? `${text.slice(0, TEXT_IN_TABLE).toWellFormed()}…`
      : text
  async function* batches(): AsyncGenerator<Cell[][]> {
    for await (const { file, count: total, kept } of currentRejections(lake, commit)) {
      if (total > kept.length) {
        warn(
          `${printable(file)} has ${count(total, 'rejected record')}; the first ${count(kept.length)} are kept.`,
        )
      }
      yield kept.map((each) => [each.file, each.line, each.reason, shown(each.text)])
    }
  }
  await printRows({ columns: ['file', 'line', 'reason', 'text'], batches: batches() }, format)
}
