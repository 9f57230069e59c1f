import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'

export interface Bench {
  /** Multiplies the size of generated data. The bars are set for 1. */
  scale: number
  repeats: number
  /** For the runs that take a minute or so: Spark's, and ours on 10M events. */
  slowRepeats: number
  /** Whether Spark is among the peers. */
  spark: boolean
  /** Keeps generated data from one invocation to the next. */
  cache: string
  /** Inside the cache, and deleted at the end. */
  scratch: string
}

/** Returns its result as blocks of Markdown. */
export type Case = (bench: Bench) => Promise<string[]>

export function scaled({ scale }: Bench, amount: number): number {
  return Math.ceil(amount * scale)
}

export function newFolder({ scratch }: Bench): string {
  return mkdtempSync(join(scratch, 'folder-'))
}

/** Lets cases share a costly result: whichever asks first does the work. */
export function shared<Result>(work: (bench: Bench) => Promise<Result>): (bench: Bench) => Promise<Result> {
  let result: Promise<Result> | undefined
  return (bench) => {
    result ??= work(bench)
    return result
  }
}
