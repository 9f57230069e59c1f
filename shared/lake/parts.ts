import { contains, dayOf, type Span } from '../calendar.ts'
import { sum } from '../collections.ts'
import { at, countTexts, type Numbers } from '../columns/columns.ts'
import { digest } from '../digest.ts'
import type { EventSchema, SongSchema, StagedEvents, StagedSongs } from '../tables/records.ts'
import type { DataFile, FileWriter } from './files.ts'

const MARKS_PER_PART = 16
/** A file below this share of a full part is small. Up to three of them are left alone. */
const SMALL_SHARE = 0.1
const MAX_SMALL_FILES = 3

/** Staged records, possibly of several raw files. */
export interface StagedPart extends DataFile {
  /** Rows by raw file. The rows of a file that is not named here have been withdrawn. */
  sources: Record<string, number>
}

/** Staged events, all of one day. */
export interface EventPart extends StagedPart {
  /** Instants at even steps through its rows, first and last included: enough to plan slices by. */
  marks: number[]
}

/** A staged file that has been read, and how many of its rows still count. */
export interface LiveFile {
  file: DataFile
  live: number
}

/** The keys of some parts, and the parts that replace them. */
export interface Compaction {
  from: string[]
  to: EventPart[]
}

/** Takes events of one day. */
export async function writeEventPart(
  writer: FileWriter,
  schema: EventSchema,
  events: StagedEvents,
): Promise<EventPart> {
  const file = await writer.columns(`events-${dayOf(at(events.ts, 0))}`, schema, events)
  return { ...file, sources: Object.fromEntries(countTexts(events.source)), marks: marksOf(events.ts) }
}

export async function writeSongPart(
  writer: FileWriter,
  schema: SongSchema,
  songs: StagedSongs,
): Promise<StagedPart> {
  const file = await writer.columns('songs', schema, songs)
  return { ...file, sources: Object.fromEntries(countTexts(songs.source)) }
}

export function dayOfPart(part: EventPart): string {
  return dayOf(part.marks[0] ?? 0)
}

export function liveRows(part: StagedPart): number {
  return sum(Object.values(part.sources), (rows) => rows)
}

export function spanOfPart({ marks }: EventPart): Span {
  return { start: Math.min(...marks), end: Math.max(...marks) + 1 }
}

/** Withdraws the rows of all other raw files, and drops the parts that have none left. */
export function keepSources<Part extends StagedPart>(
  parts: readonly Part[],
  keep: (key: string) => boolean,
): Part[] {
  return parts.flatMap((part) => {
    const kept = Object.entries(part.sources).filter(([key]) => keep(key))
    return kept.length > 0 ? { ...part, sources: Object.fromEntries(kept) } : []
  })
}

/** Changes whenever the parts' live rows do. */
export function digestOfParts(parts: readonly StagedPart[]): string {
  const described = parts.map(({ key, sources }) => JSON.stringify([key, sources]))
  return digest(described.sort().join())
}

/** Which files to write again as few: those that hold withdrawn rows, and small ones once there are many. */
export function filesToCompact<File extends LiveFile>(files: readonly File[], partRows: number): File[] {
  const isSmall = ({ live }: File): boolean => live < partRows * SMALL_SHARE
  const areMany = files.filter(isSmall).length > MAX_SMALL_FILES
  return files.filter((each) => each.live < each.file.rows || (areMany && isSmall(each)))
}

/** Whether it holds withdrawn rows, and is the job of the slice with this span. That is the one in which it starts. */
export function awaitsRewriting(part: EventPart, span: Span): boolean {
  return liveRows(part) < part.rows && contains(span, spanOfPart(part).start)
}

export function afterCompaction(parts: readonly EventPart[], { from, to }: Compaction): EventPart[] {
  const gone = new Set(from)
  return [...parts.filter(({ key }) => !gone.has(key)), ...to]
}

function marksOf(ts: Numbers): number[] {
  const instants = ts.toSorted()
  if (instants.length <= MARKS_PER_PART) return [...instants]
  const step = (instants.length - 1) / (MARKS_PER_PART - 1)
  return Array.from({ length: MARKS_PER_PART }, (_, i) => instants[Math.round(i * step)] ?? 0)
}
