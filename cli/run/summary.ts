import type { Findings } from '../../shared/findings.ts'
import type { Arrival } from '../../shared/lake/traffic/arrival.ts'
import type { LakeSummary, RunSummary } from '../../shared/run/summary.ts'
import type { Loaded } from '../../shared/steps/load.ts'
import { count, labelled, percent, printable, utcTime } from '../output/text.ts'

export function formatSummary(summary: RunSummary, seconds: number): string {
  const { missing, pruned, ...found } = summary.files
  const { erased, ...records } = summary.records
  return labelled({
    Files: tally({ ...found, ...(missing > 0 && { missing }), ...(pruned > 0 && { pruned }) }),
    Records: tally(erased > 0 ? summary.records : records),
    ...describeTables(summary),
    Warehouse: describeLoad(summary.warehouse),
    Time: `${seconds.toFixed(1)} s`,
  })
}

export function describeTables({
  tables,
  matches: { exact, titleArtist },
  excluded,
}: LakeSummary): Record<string, string> {
  const rate = percent(exact + titleArtist, tables.songplays)
  return {
    Tables: tally(tables),
    Matched: `${rate} of plays: ${count(exact)} exactly, ${count(titleArtist)} by title and artist`,
    ...(excluded > 0 && { Excluded: `${count(excluded, 'event')}, by the rules` }),
  }
}

export function describeFindings({ findings, findingCount }: Findings): string[] {
  const more = findingCount - findings.length
  const lines = findings.map(({ kind, message }) => `${kind}: ${printable(message)}`)
  return more > 0 ? [...lines, `There ${more === 1 ? 'is' : 'are'} ${count(more, 'more finding')}.`] : lines
}

export function describeArrival({ eventsAddedAt, newestEventAt }: Arrival): string {
  if (eventsAddedAt === null) return 'No event has come yet.'
  const newest = newestEventAt === null ? '' : `, and the newest is of ${utcTime(newestEventAt)}`
  return `The last events came at ${utcTime(eventsAddedAt)}${newest}.`
}

function tally(counts: Record<string, number>): string {
  return Object.entries(counts)
    .map(([name, amount]) => `${count(amount)} ${name}`)
    .join(', ')
}

function describeLoad(loaded: Loaded | null): string {
  if (!loaded) return 'none'
  if (loaded.mode === 'unchanged') return 'already up to date'
  return `${count(loaded.rows, 'row')} loaded (${loaded.mode})`
}
