import { sum } from '../collections.ts'

const EXAMPLES = 5

export interface BatchResult {
  /** Raw files that could not be read, each with the cause. They fail the run, but only at its end. */
  unread?: string[]
  /** Raw files that were listed, and had gone by the time they were read. */
  gone?: string[]
  /** Published files that a check found missing, stray or altered, and put right. */
  repaired?: string[]
  /** The deadline came first, so the same batch must be called again. */
  isUnfinished?: boolean
}

/** A list that is cut short, so that it fits a payload or a message. */
export interface Sample {
  count: number
  examples: string[]
}

/** What one worker met in all of its batches. */
export type WorkerReport = Record<'unread' | 'repaired', Sample>

export const NOTHING_TO_REPORT: WorkerReport = {
  unread: { count: 0, examples: [] },
  repaired: { count: 0, examples: [] },
}

/** The workers of a fan-out share the examples out, so that their reports fit one payload together. */
export function addToReport(report: WorkerReport, result: BatchResult, workers = 1): WorkerReport {
  const add = ({ count, examples }: Sample, items: string[] = []): Sample => ({
    count: count + items.length,
    examples: [...examples, ...items.toSorted()].slice(0, Math.ceil(EXAMPLES / workers)),
  })
  return { unread: add(report.unread, result.unread), repaired: add(report.repaired, result.repaired) }
}

export function sampleOfNames(names: Iterable<string>): Sample {
  const examples = [...names]
  return joinSamples([{ count: examples.length, examples }])
}

export function joinSamples(samples: readonly Sample[]): Sample {
  const examples = samples.flatMap((sample) => sample.examples).sort()
  return { count: sum(samples, (sample) => sample.count), examples: examples.slice(0, EXAMPLES) }
}
