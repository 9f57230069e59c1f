import type { DayChange } from '../explain/changes.ts'
import { type Explanation, examineDay } from '../explain/examine.ts'
import type { RawFile } from '../explain/raw-files.ts'
import { openLake } from '../open-lake.ts'
import { count, percent, printable, utcTime } from '../output/text.ts'
import { describeFindings } from '../run/summary.ts'
import { describeFile } from './history.ts'

/** Of each list, so that it all fits one screen. */
const SHOWN = 4

export async function explainCommand(
  day: string,
  { out, json }: { out: string; json?: boolean },
): Promise<void> {
  const { lake, head, commit } = await openLake(out)
  const explanation = await examineDay(lake, head, commit, day)
  console.log(json ? JSON.stringify(explanation) : format(explanation))
}

function format(explanation: Explanation): string {
  const { day, isOver, earlier, findings, causes, files, commits, suggestedRules } = explanation
  const weekday = new Date(day).toLocaleDateString('en-US', { weekday: 'long', timeZone: 'UTC' })
  const comparison =
    earlier.length > 0 ? `beside earlier ${weekday}s` : `with no earlier ${weekday} to compare`
  const sections = {
    Findings: describeFindings({ findings: findings.slice(0, SHOWN), findingCount: findings.length }),
    Files: firstOf(files.map(describeRawFile), explanation.fileCount),
    Commits: firstOf(commits.map(describeChange), explanation.commitCount),
    Causes:
      causes.length > 0 ? causes.map(({ kind, message }) => `${kind}: ${message}`) : ['None stands out.'],
    Rules: suggestedRules
      ? [
          'To mend all of history, save this as rules.json, and run with --rules rules.json',
          JSON.stringify(suggestedRules),
        ]
      : [],
  }
  const lines = Object.entries(sections).flatMap(([label, own]) =>
    own.map((line, i) => `${(i === 0 ? label : '').padEnd(10)} ${printable(line)}`),
  )
  return [
    `${day}${isOver ? '' : ', which is not over'}, ${comparison}`,
    '',
    ...compare(explanation),
    '',
    ...lines,
  ].join('\n')
}

function compare(explanation: Explanation): string[] {
  const days = [explanation, ...explanation.earlier]
  const rows: Record<string, string[]> = {
    '': days.map(({ day }) => day),
    Events: days.map(({ events }) => count(events)),
    Plays: days.map(({ plays }) => count(plays)),
    Users: days.map(({ users }) => count(users)),
    'Empty hours': days.map(({ emptyHours }) => count(emptyHours.length)),
    'Busiest user': days.map(({ busiestUserShare }) => percent(busiestUserShare, 1)),
    'Empty columns': days.map(({ emptyColumns }) => count(emptyColumns.length)),
  }
  const lines = Object.entries(rows).map(
    ([name, cells]) => name.padEnd(13) + cells.map((cell) => cell.padStart(13)).join(''),
  )
  const { emptyColumns } = explanation
  return emptyColumns.length > 0 ? [...lines, `No play has ${emptyColumns.join(', ')}.`] : lines
}

function firstOf(lines: readonly string[], total: number): string[] {
  return total > SHOWN ? [...lines.slice(0, SHOWN), `and ${count(total - SHOWN)} more`] : [...lines]
}

function describeRawFile({ file, isLoaded, events, usualEvents, rejected }: RawFile): string {
  const usual = usualEvents === null ? '' : `, usually ${count(usualEvents)}`
  return `${file}: ${isLoaded ? count(events, 'event') : 'not in the lake'}${usual}${rejected > 0 ? `, ${count(rejected)} rejected` : ''}`
}

function describeChange({ commit, committedAt, before, after, files }: DayChange): string {
  const [only, other] = files
  const through = other
    ? `; ${count(files.length, 'file')}`
    : only
      ? `; ${only.file}: ${describeFile(only)}`
      : ''
  return `${commit}, at ${utcTime(Date.parse(committedAt))}: ${count(before)} -> ${count(after, 'event')}${through}`
}
