import { contains, daySpan, encloses } from '../../calendar.ts'
import { chunks } from '../../collections.ts'
import {
  at,
  type Columns,
  concatRows,
  countRows,
  countTexts,
  numberAt,
  rowsWhere,
  takeRows,
  textAt,
  withoutUnusedTexts,
} from '../../columns/columns.ts'
import { pick, type Schema } from '../../columns/schema.ts'
import { allOf, mapInParallel } from '../../concurrency.ts'
import type { Rejects, Slice } from '../../lake/commit.ts'
import { type DataFile, type FileWriter, readColumns } from '../../lake/files.ts'
import type { Compaction } from '../../lake/parts.ts'
import {
  awaitsRewriting,
  type EventPart,
  filesToCompact,
  type LiveFile,
  liveRows,
  spanOfPart,
  writeEventPart,
} from '../../lake/parts.ts'
import { KEPT_REJECTIONS_PER_FILE, writeRejections } from '../../lake/rejects.ts'
import { exclusionsOf } from '../../lake/settings.ts'
import type { Store } from '../../storage/store.ts'
import { buildTable, sliceRowsOf } from '../../tables/build.ts'
import { deduplicate, eventOrder, eventRanking, findConflicts, mergeCopies } from '../../tables/duplicates.ts'
import { TOO_MANY_AT_ONCE, withoutCrowds } from '../../tables/event-ids.ts'
import { type Exclusions, exclusionTest } from '../../tables/exclusion.ts'
import { KEY_HASHES, keyHashes, keysPlayed, type MatchIndex } from '../../tables/matching.ts'
import type { EventSchema, StagedEvents } from '../../tables/records.ts'
import { DAY_TABLES, type DayTable } from '../../tables/registry.ts'
import type { Schemas } from '../../tables/schemas.ts'
import { summarizeUsers, USER_SUMMARY } from '../../tables/user-summary.ts'
import type { BatchResult } from '../batches.ts'
import type { Pipeline } from '../pipeline.ts'
import { dataWriter, holdLease, type Run } from '../run.ts'
import { BUILT_CATALOG, BUILT_SLICES, type BuiltSlice, SLICE_TASKS, type SliceTask } from '../work-files.ts'
import { loadChangedKeys, loadMatchIndex } from './lookups.ts'
import { sampleOf } from './users/sample.ts'

/** A part that is being read holds all of its rows, even those outside the slice. */
const PARTS_IN_FLIGHT = 4

/** The columns that say whether a staged row belongs to a slice. */
type Placed = Pick<EventSchema, 'ts' | 'source'>

interface LivePart<S extends Placed = EventSchema> extends LiveFile {
  file: EventPart
  events: Columns<S>
}

/** What the slices of one batch are built with. */
interface Tools {
  writer: FileWriter
  schemas: Schemas
  index: MatchIndex
  exclude: Exclusions
}

/** Builds the tables of one batch of slices, with each slice's summaries. */
export async function buildSlices(pipeline: Pipeline, run: Run, batch: number): Promise<BatchResult> {
  const { lake } = pipeline
  const [{ schemas, settings }, { catalog, changedKeys }, listed] = await allOf(
    holdLease(pipeline, run),
    BUILT_CATALOG.read(lake, run.id),
    SLICE_TASKS.batch(batch).read(lake, run.id),
  )
  const tasks = await tasksThatAreDue(lake, listed, changedKeys)
  const writer = dataWriter(pipeline, run)
  const exclude = exclusionsOf(settings)
  const built: BuiltSlice[] = []
  let index: Promise<MatchIndex> | undefined
  for (const task of tasks) {
    index ??= loadMatchIndex(lake, catalog, () => keysPlayedIn(lake, schemas, tasks))
    const [staged, songs] = await allOf(readSlice(lake, schemas.staged.logs, task), index)
    built.push(await buildSlice(pipeline, { writer, schemas, index: songs, exclude }, task, staged))
  }
  await BUILT_SLICES.batch(batch).write(lake, run.id, built)
  return {}
}

async function tasksThatAreDue(
  lake: Store,
  tasks: SliceTask[],
  changedKeys: DataFile[],
): Promise<SliceTask[]> {
  if (!tasks.some((task) => task.onlyToRematch)) return tasks
  const changed = await loadChangedKeys(lake, changedKeys)
  const isDue = await mapInParallel(tasks, async ({ onlyToRematch, previous }) => {
    if (!onlyToRematch) return true
    const { hash } = await readColumns(lake, KEY_HASHES, previous?.playedKeys ?? null)
    return hash.some((played) => changed.has(played))
  })
  return tasks.filter((_, i) => isDue[i])
}

async function keysPlayedIn(lake: Store, { staged }: Schemas, tasks: SliceTask[]): Promise<Set<number>> {
  const schema = pick(staged.logs, 'ts', 'source', 'song_title', 'artist_name')
  const keys = new Set<number>()
  for (const task of tasks) {
    for (const { events } of await readSlice(lake, schema, task))
      for (const key of keysPlayed(events)) keys.add(key)
  }
  return keys
}

async function buildSlice(
  pipeline: Pipeline,
  tools: Tools,
  task: SliceTask,
  staged: LivePart[],
): Promise<BuiltSlice> {
  const { day, name, span } = task
  const events = eventsOf(tools.schemas.staged.logs, staged)
  const { files, ...counted } = await writeSliceFiles(tools, task, events)
  return {
    day,
    slice: { name, span, ...files },
    ...counted,
    compacted: await compact(pipeline, tools, task, staged),
  }
}

/** The rows are at hand, so this is the cheap place to merge small parts, and to be rid of withdrawn rows. */
async function compact(
  { lake, limits }: Pipeline,
  { writer, schemas }: Tools,
  { day, span, parts }: SliceTask,
  staged: LivePart[],
): Promise<Compaction> {
  const schema = schemas.staged.logs
  const compacted: Compaction = { from: [], to: [] }
  async function rewrite(loose: readonly LivePart[]): Promise<void> {
    const events = eventsOf(schema, loose)
    const to = await mapInParallel(
      chunks(rowsWhere(events).sort(eventOrder(events)), limits.partRows),
      (rows) => writeEventPart(writer, schema, takeRows(schema, events, rows)),
    )
    compacted.from = compacted.from.concat(loose.map(({ file }) => file.key))
    compacted.to.push(...to)
  }
  const isOwn = (part: EventPart): boolean => encloses(span, spanOfPart(part))
  await rewrite(
    filesToCompact(
      staged.filter(({ file }) => isOwn(file)),
      limits.partRows,
    ),
  )
  for (const shared of parts.filter((part) => !isOwn(part) && awaitsRewriting(part, span))) {
    await rewrite(await readSlice(lake, schema, { parts: [shared], span: daySpan(day) }))
  }
  return compacted
}

function readSlice<S extends Placed>(
  lake: Store,
  schema: S,
  { parts, span }: Pick<SliceTask, 'parts' | 'span'>,
): Promise<LivePart<S>[]> {
  async function readLive(file: EventPart): Promise<LivePart<S>> {
    const all = await readColumns(lake, schema, file)
    if (liveRows(file) === file.rows && encloses(span, spanOfPart(file)))
      return { file, live: file.rows, events: all }
    const { ts, source } = all as Columns<Placed>
    const rows = rowsWhere(
      all,
      (row) => contains(span, at(ts, row)) && (textAt(source, row) as string) in file.sources,
    )
    // A slice may take a few rows from each of a thousand parts, and must not hold all of their texts.
    return { file, live: rows.length, events: withoutUnusedTexts(schema, takeRows(schema, all, rows)) }
  }
  return mapInParallel(parts, readLive, PARTS_IN_FLIGHT)
}

function eventsOf(schema: EventSchema, parts: readonly LivePart[]): StagedEvents {
  return concatRows(
    schema,
    parts.map(({ events }) => events),
  )
}

async function writeSliceFiles(
  { writer, schemas, index, exclude }: Tools,
  { day, name, parts, previous, onlyTables }: SliceTask,
  events: StagedEvents,
): Promise<
  { files: Omit<Slice, 'name' | 'span' | 'inputs'> } & Omit<BuiltSlice, 'day' | 'slice' | 'compacted'>
> {
  const newSources = new Set(parts.flatMap((part) => (part.isNew ? Object.keys(part.sources) : [])))
  const ranking = eventRanking(events, newSources)
  const compareOrder = eventOrder(events)
  const inOrder = rowsWhere(events).sort((a, b) => compareOrder(a, b) || ranking.compareOrigins(a, b))
  const { rows, crowded } = withoutCrowds(events, inOrder, ranking)
  const { winners, newDuplicates, losses } = deduplicate([...rows], ranking)
  const merged = mergeCopies(schemas.records.logs, events, losses)
  const isExcluded = exclusionTest(exclude, schemas, merged)
  const excluded = new Set(isExcluded ? winners.filter(isExcluded) : [])
  const counted = excluded.size
  for (const [lost, won] of losses) if (excluded.has(won)) excluded.add(lost)
  const users = summarizeUsers(events, counted > 0 ? rows.filter((row) => !excluded.has(row)) : rows)

  const slice = sliceRowsOf(day, merged, winners, index, counted > 0 ? (row) => excluded.has(row) : null)
  const writeTable = async (table: DayTable): Promise<[DayTable, DataFile | null]> => {
    if (onlyTables && !onlyTables.includes(table)) return [table, previous?.[table] ?? null]
    const schema = schemas.tables[table]
    const own = buildTable(table, schema, { slice })
    return [
      table,
      countRows(own) > 0 ? await writer.table(`${table}-${name}`, schema, own, previous?.[table]) : null,
    ]
  }
  const writeSummary = <S extends Schema>(
    kind: string,
    schema: S,
    own: Columns<S>,
    old?: DataFile | null,
  ): Promise<DataFile> | null =>
    countRows(own) > 0 ? writer.columns(`${kind}-${name}`, schema, own, old) : null
  const [files, played, userSummary] = await allOf(
    mapInParallel(DAY_TABLES, writeTable),
    writeSummary('played-keys', KEY_HASHES, keyHashes(slice.playedKeys), previous?.playedKeys),
    writeSummary('user-summary', USER_SUMMARY, users, previous?.userSummary),
  )
  const matches = countTexts(slice.plays.matches.match_type)
  return {
    files: {
      ...Object.fromEntries(files),
      playedKeys: played,
      userSummary,
      counts: {
        events: inOrder.length,
        rejected: crowded.length,
        excluded: counted,
        exact: matches.get('exact') ?? 0,
        titleArtist: matches.get('title_artist') ?? 0,
      },
      conflicts: findConflicts(schemas.records.logs, events, losses),
      rejects: crowded.length > 0 ? await rejectCrowd(writer, events, crowded) : undefined,
    },
    newRejected: crowded.filter(ranking.isNew).length,
    users: sampleOf(users.user_id.values),
    duplicates: losses.length,
    newDuplicates,
  }
}

async function rejectCrowd(
  writer: FileWriter,
  { source, line }: StagedEvents,
  rows: number[],
): Promise<Rejects> {
  const rejections = rows.slice(0, KEPT_REJECTIONS_PER_FILE).map((row) => ({
    file: textAt(source, row) as string,
    line: numberAt(line, row) ?? 0,
    reason: TOO_MANY_AT_ONCE,
    text: '',
  }))
  return { key: await writeRejections(writer, rejections), count: rows.length, isRedacted: true }
}
