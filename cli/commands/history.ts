import { UsageError } from '../../shared/errors.ts'
import { type Commit, type FileChange, rowCounts } from '../../shared/lake/commit.ts'
import { type Entry, History } from '../../shared/lake/history.ts'
import { TABLE_NAMES } from '../../shared/tables/registry.ts'
import { openLake } from '../open-lake.ts'
import { type Cell, print, printRows } from '../output/rows.ts'
import { count, printable, utcTime, warn } from '../output/text.ts'
import { describeFindings } from '../run/summary.ts'

const COMMITS_SHOWN = 20
const FILES_SHOWN = 10

interface HistoryOptions {
  out: string
  losses?: boolean
  limit?: number
  json?: boolean
}

export async function historyCommand({ out, losses, limit, json }: HistoryOptions): Promise<void> {
  if (limit === 0) throw new UsageError('--limit must be at least 1.')
  const { lake, head } = await openLake(out)
  const history = await History.open(lake, head)
  const most = limit ?? (json ? Number.POSITIVE_INFINITY : COMMITS_SHOWN)

  async function* chosen(): AsyncGenerator<Entry> {
    let shown = 0
    for await (const entry of history.withPrevious()) {
      if (losses && !hasLoss(entry)) continue
      if (shown++ === most)
        return warn(`Showing the newest ${count(most, 'commit')}. A higher --limit shows more.`)
      yield entry
    }
  }
  if (json) return printJson(chosen())
  let isFirst = true
  for await (const entry of chosen()) {
    await print(`${isFirst ? '' : '\n'}${describe(entry)}\n`)
    isFirst = false
  }
  if (isFirst) await print('No kept commit lost rows or records.\n')
}

function hasLoss({ commit, previous }: Entry): boolean {
  const [before, after] = [rowCounts(previous ?? commit), rowCounts(commit)]
  return (
    TABLE_NAMES.some((table) => after[table] < before[table]) ||
    commit.changes.files.some((file) => (file.after ?? 0) < (file.before ?? 0))
  )
}

function printJson(entries: AsyncIterable<Entry>): Promise<void> {
  async function* batches(): AsyncGenerator<Cell[][]> {
    for await (const { commit } of entries) {
      const { findings, files } = commit.changes
      const committedAt = new Date(commit.committedAt).toISOString()
      const lists = [findings, files].map((list) => list.map((item) => ({ ...item })))
      yield [[commit.sequence, committedAt, rowCounts(commit), ...lists]]
    }
  }
  const columns = ['commit', 'committedAt', 'tables', 'findings', 'files']
  return printRows({ columns, batches: batches() }, 'json')
}

function describe(entry: Entry): string {
  const { commit } = entry
  const sections = {
    Tables: describeTables(entry),
    Files: describeFiles(commit),
    Findings: describeFindings(commit.changes),
  }
  const lines = Object.entries(sections).flatMap(([label, own]) =>
    own.map((line, i) => `  ${(i === 0 ? label : '').padEnd(9)} ${line}`),
  )
  return [`Commit ${commit.sequence}, at ${utcTime(commit.committedAt)}`, ...lines].join('\n')
}

function describeTables({ commit, previous }: Entry): string[] {
  const after = rowCounts(commit)
  if (!previous) {
    const totals = TABLE_NAMES.map((table) => `${count(after[table])} ${table}`)
    return [totals.join(', '), 'The commit before it is not kept, so these are totals.']
  }
  const before = rowCounts(previous)
  const changed = TABLE_NAMES.filter((table) => after[table] !== before[table])
  if (changed.length === 0) return ['Each has as many rows as before.']
  return aligned(changed.map((table) => [table, change(before[table], after[table], 'row')]))
}

function describeFiles({ format, changes: { files, fileCount } }: Commit): string[] {
  if (format === 1) return ['Format 1 did not record them.']
  if (fileCount === 0) return ['None changed.']
  const lines = aligned(files.slice(0, FILES_SHOWN).map((file) => [printable(file.file), describeFile(file)]))
  return fileCount > lines.length ? [...lines, `and ${count(fileCount - lines.length, 'more file')}`] : lines
}

export function describeFile({ before, after }: FileChange): string {
  if (before === null) return `new, ${count(after ?? 0, 'record')}`
  if (after === null) return `pruned, had ${count(before, 'record')}`
  return before === after ? `read again, ${count(after, 'record')}` : change(before, after, 'record')
}

function change(before: number, after: number, noun: string): string {
  return `${count(before)} -> ${count(after, noun)} (${after > before ? '+' : ''}${count(after - before)})`
}

function aligned(pairs: readonly [name: string, text: string][]): string[] {
  const width = Math.max(...pairs.map(([name]) => name.length))
  return pairs.map(([name, text]) => `${name.padEnd(width)}  ${text}`)
}
