import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { Random } from '../../cli/generate/random.ts'
import { filesBelow } from './data.ts'

const LATE_ONE_IN = 50
const REPEATED_ONE_IN = 100
const TS = /"ts":(\d+)/

export function logsIn(raw: string): string[] {
  return filesBelow(join(raw, 'log_data'))
}

export function linesOf(log: string): string[] {
  return readFileSync(log, 'latin1').split('\n').slice(0, -1)
}

/** Writes a log file. Uploads list in the order of their numbers. */
export function addUpload(raw: string, number: number, lines: readonly string[]): void {
  writeLog(join(raw, `log_data/uploads/${String(number).padStart(6, '0')}.json`), lines)
}

/** Takes the last events out of a working copy, so that they can be uploaded later. */
export function holdBack(raw: string, events: number): string[] {
  let held: string[] = []
  for (const log of logsIn(raw).reverse()) {
    if (held.length === events) break
    const lines = linesOf(log)
    held = lines.splice(held.length - events).concat(held)
    // It is a link into the cache.
    rmSync(log)
    if (lines.length > 0) writeLog(log, lines)
  }
  return held
}

/**
 * Cuts the events from `first` on into uploads of equal size, as a real stream would bring them: some give way
 * to a late event from anywhere before, and some to a repeat of a recent one.
 */
export function* asStream(events: string[], first: number, uploads: number): Generator<string[]> {
  const random = new Random(0, 'behaviour')
  const startOf = (upload: number): number => first + Math.round(((events.length - first) * upload) / uploads)
  for (let upload = 0; upload < uploads; upload++) {
    const [start, end] = [startOf(upload), startOf(upload + 1)]
    for (let n = Math.max(1, start); n < end; n++) {
      if (n % LATE_ONE_IN === 0) events[n] = besides(events[random.below(n)] as string, random.below(999))
      if (n % REPEATED_ONE_IN === 1) events[n] = events[n - 1 - random.below(Math.min(n, 1000))] as string
    }
    yield events.slice(start, end)
  }
}

/** Another event like this one, within the same second. There are 999 to choose from. */
export function besides(line: string, choice: number): string {
  const ts = timeOf(line)
  return withTime(line, ts - (ts % 1000) + ((ts + 1 + choice) % 1000))
}

export function timeOf(line: string): number {
  return Number(TS.exec(line)?.[1])
}

export function withTime(line: string, ts: number): string {
  return line.replace(TS, `"ts":${ts}`)
}

function writeLog(log: string, lines: readonly string[]): void {
  mkdirSync(dirname(log), { recursive: true })
  writeFileSync(log, `${lines.join('\n')}\n`, 'latin1')
}
