import { execFileSync } from 'node:child_process'
import { copyFileSync, existsSync, linkSync, mkdirSync, readdirSync, renameSync, statSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import type { GenerateOptions } from '../../cli/generate/options.ts'
import { count } from '../../cli/output/text.ts'
import { dayOf } from '../../shared/calendar.ts'
import { sum } from '../../shared/collections.ts'
import { type Bench, newFolder, scaled } from './bench.ts'
import { sparkify } from './contenders.ts'
import { measure } from './measure.ts'
import { applyVariant, type Variant } from './variants.ts'

/** At scale 1. */
export interface DataSet extends Omit<GenerateOptions, 'seed'> {
  variant?: Variant
}

export const MILLION: DataSet = {
  events: 1_000_000,
  songs: 100_000,
  songsPerFile: 25_000,
  users: 10_000,
  days: 30,
  start: '2018-11-01',
}

/** It ends on the same day as `MILLION`, so that the same days can be added to both. */
export const TEN_MILLION: DataSet = { ...MILLION, events: 10_000_000, days: 300, start: '2018-02-04' }

/** An average day, `index` days after the first one that those two lack. */
export function laterDay(index: number): DataSet {
  const start = dayOf(Date.UTC(2018, 11, 1 + index))
  return { ...MILLION, events: MILLION.events / MILLION.days, days: 1, start }
}

/** A single day, with the same users and songs. */
export function busyDay(events: number): DataSet {
  return { ...laterDay(0), events }
}

export function describeSet(bench: Bench, { events, days, songs, variant }: DataSet): string {
  const users = variant === 'userPerEvent' ? ' from as many users' : ''
  const logs = `${count(scaled(bench, events), 'event')}${users} over ${count(days, 'day')}`
  return `${logs}, and ${count(scaled(bench, songs), 'song')}`
}

/** The set's folder in the cache, which is generated if it is not there. */
export async function generated(bench: Bench, set: DataSet): Promise<string> {
  const options = Object.entries({
    events: scaled(bench, set.events),
    songs: scaled(bench, set.songs),
    'songs-per-file': scaled(bench, set.songsPerFile),
    users: scaled(bench, set.users),
    days: set.days,
    start: set.start,
  })
  const folder = join(bench.cache, 'data', [options, set.variant ?? []].flat(2).join('-'))
  if (existsSync(folder)) return folder

  // Moved into place when whole, so that an interrupted set is never reused.
  const draft = newFolder(bench)
  await measure(sparkify('generate', draft, ...options.map(([name, value]) => `--${name}=${value}`)))
  if (set.variant) await applyVariant(set.variant, filesBelow(join(draft, 'log_data')))
  mkdirSync(dirname(folder), { recursive: true })
  renameSync(draft, folder)
  return folder
}

/** The full real set, unpacked, if SPARKIFY_DATA says where it is. */
export function realData(bench: Bench): string | null {
  const { SPARKIFY_DATA } = process.env
  if (!SPARKIFY_DATA) return null
  const raw = newFolder(bench)
  execFileSync('tar', ['-xzf', resolve(SPARKIFY_DATA, 'full.tar.gz'), '-C', raw])
  return raw
}

/** A raw folder that can be added to without changing the cache. Its files are links, so it takes no space. */
export function workingCopy(bench: Bench, raw: string): string {
  const copy = newFolder(bench)
  for (const folder of ['song_data', 'log_data']) mirror(join(raw, folder), join(copy, folder), linkSync)
  return copy
}

/** Copies, since a further link would change the version of a file that another lake has read. */
export function addLogs(from: string, raw: string): void {
  mirror(join(from, 'log_data'), join(raw, 'log_data'), copyFileSync)
}

export function filesBelow(folder: string): string[] {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort()
}

export function sizeOf(files: readonly string[]): number {
  return sum(files, (file) => statSync(file).size)
}

function mirror(from: string, to: string, place: (source: string, target: string) => void): void {
  for (const source of filesBelow(from)) {
    const target = join(to, relative(from, source))
    mkdirSync(dirname(target), { recursive: true })
    place(source, target)
  }
}
