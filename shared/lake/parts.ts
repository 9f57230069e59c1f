import { dayOf, type Span } from '../calendar.ts'
import { chunks, sum } from '../collections.ts'
import { at, countTexts, type Numbers, rowsWhere, takeRows } from '../columns/columns.ts'
import { pick } from '../columns/schema.ts'
import { mapInParallel } from '../concurrency.ts'
import { nullIfDamaged } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import { eventOrder } from '../tables/duplicates.ts'
import {
  type EventSchema,
  ORIGIN,
  type SongSchema,
  type StagedEvents,
  type StagedSongs,
} from '../tables/records.ts'
import { type DataFile, type FileWriter, jsonBytes, readColumns, readDocument } from './files.ts'

const MARKS_PER_PART = 16
/** A file below this share of a full part is small. Up to three of them are left alone. */
const SMALL_SHARE = 0.1
const MAX_SMALL_FILES = 3

/** A day is written again with every upload, so it names no more raw files than this for one part. */
const MAX_LISTED_SOURCES = 5

/** Staged records, possibly of several raw files. */
export interface StagedPart extends DataFile {
  /** Rows by raw file. The rows of a file that is not named here have been withdrawn. */
  sources: Record<string, number>
}

/** Staged events, all of one day. */
export interface EventPart extends DataFile {
  /** Instants at even steps through its rows, first and last included: enough to plan slices by. */
  marks: number[]
  /** It has one of these two. A list that is stored apart has no withdrawn rows. */
  sources?: StagedPart['sources']
  sourceList?: { key: string }
}

/** As it is written, and as a receipt holds it. */
export type ListedPart = EventPart & StagedPart

/** A staged file that has been read, and how many of its rows still count. */
export interface LiveFile {
  file: DataFile
  live: number
}

/** Takes events of one day. */
export async function writeEventPart(
  writer: FileWriter,
  schema: EventSchema,
  events: StagedEvents,
): Promise<ListedPart> {
  const file = await writer.columns(`events-${dayOf(at(events.ts, 0))}`, schema, events)
  const sources = Object.fromEntries(countTexts(events.source))
  return { ...file, sources, marks: marksOf(events.ts) }
}

/** Takes events of one day. Each part then covers a short time, so a look at one instant reads little. */
export function writeInOrder(
  writer: FileWriter,
  schema: EventSchema,
  events: StagedEvents,
  partRows: number,
  rows = rowsWhere(events),
): Promise<ListedPart[]> {
  return mapInParallel(chunks(rows.sort(eventOrder(events)), partRows), (own) =>
    writeEventPart(writer, schema, takeRows(schema, events, own)),
  )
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

export function liveRows({ sources, rows }: Pick<EventPart, 'sources' | 'rows'>): number {
  return sources ? sum(Object.values(sources), (own) => own) : rows
}

/** Whether the part's rows of this raw file still count. */
export function isLive({ sources }: EventPart, file: string): boolean {
  return !sources || Object.hasOwn(sources, file)
}

export async function withSourcesApart(writer: FileWriter, part: EventPart): Promise<EventPart> {
  const { sources = {}, ...rest } = part
  if (Object.keys(sources).length <= MAX_LISTED_SOURCES) return part
  // Not `.json`, which a clean-up would have to open, and could not do without.
  return { ...rest, sourceList: { key: await writer.bytes('part-sources', 'list', jsonBytes(sources)) } }
}

/** The list and the rows say the same, so either may be lost. */
export async function withSources(lake: Store, part: EventPart): Promise<ListedPart> {
  const { sourceList, sources, ...rest } = part
  if (!sourceList) return { ...rest, sources: sources ?? {} }
  const listed = await readDocument<StagedPart['sources']>(lake, sourceList.key).catch(nullIfDamaged)
  return { ...rest, sources: listed ?? Object.fromEntries(await countSources(lake, part)) }
}

/** A staged file's rows by raw file, withdrawn ones included. */
export async function countSources(lake: Store, file: DataFile): Promise<Map<string, number>> {
  return countTexts((await readColumns(lake, pick(ORIGIN, 'source'), file)).source)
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

/** Which files to write again as few: those that hold withdrawn rows, and small ones once there are many. */
export function filesToCompact<File extends LiveFile>(files: readonly File[], partRows: number): File[] {
  const isSmall = ({ live }: File): boolean => live < partRows * SMALL_SHARE
  const areMany = files.filter(isSmall).length > MAX_SMALL_FILES
  return files.filter((each) => each.live < each.file.rows || (areMany && isSmall(each)))
}

function marksOf(ts: Numbers): number[] {
  const instants = ts.toSorted()
  if (instants.length <= MARKS_PER_PART) return [...instants]
  const step = (instants.length - 1) / (MARKS_PER_PART - 1)
  return Array.from({ length: MARKS_PER_PART }, (_, i) => instants[Math.round(i * step)] ?? 0)
}
