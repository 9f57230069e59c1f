import { sum } from './collections.ts'

/** Few enough for a payload, whatever the length of the files' names. */
const LISTED_FINDINGS = 20

/** Data loaded, but is probably not what its owner meant. It never changes a table. */
export interface Finding {
  kind:
    | 'empty-column'
    | 'no-plays'
    | 'suspicious-value'
    | 'conflict'
    | 'path-field'
    | 'unusable-value'
    | 'encoding'
    | 'shrunk'
    | 'missing-day'
    | 'volume'
  /** Counts and the likely cause. It never holds a value from a record. */
  message: string
  file?: string
  /** The first and the last UTC day that a `missing-day` or `volume` is about. */
  day?: string
  lastDay?: string
}

export interface Findings {
  /** The first of them. */
  findings: Finding[]
  findingCount: number
}

export function listFindings(all: readonly Finding[]): Findings {
  return { findings: all.slice(0, LISTED_FINDINGS), findingCount: all.length }
}

export function joinFindings(lists: readonly Findings[]): Findings {
  const { findings } = listFindings(lists.flatMap((list) => list.findings))
  return { findings, findingCount: sum(lists, (list) => list.findingCount) }
}
