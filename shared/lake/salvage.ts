import { collect } from '../collections.ts'
import { mapInParallel } from '../concurrency.ts'
import { type DamagedLakeError, nullIfDamaged } from '../errors.ts'
import type { Store } from '../storage/store.ts'
import type { RawKind } from '../tables/records.ts'
import type { Commit, FileTotals, Source } from './commit.ts'
import { adjustTotals, daysOf, EMPTY_COMMIT, rejectsOf, sourcesOf } from './commit.ts'
import { type FileWriter, readFile } from './files.ts'
import { countSources, withSources } from './parts.ts'

/** A file of song records may be many megabytes. */
const FILES_IN_FLIGHT = 4

/** What is left of a commit some of whose files are lost. Only a rebuild can go on from it, and only after `mend`. */
export interface Salvage {
  /** Without the pages and the song records that are lost. */
  commit: Commit
  /** The first loss, or `null` if all is whole. */
  damage: DamagedLakeError | null
  /** The raw files that lack staged rows. `null` if their list is lost too, so that nothing says what they had. */
  short: string[] | null
  /** What has to be put right in the commit. */
  repairs?: { sources: Map<string, Source>; rejects: Map<string, null>; fileTotals: FileTotals }
}

type Held = Map<string, { kind: RawKind; rows: number; days: Set<string> }>

/** Reads every page and all song records. Staged events are too many for that, so the caller says which are lost. */
export async function salvage(
  lake: Store,
  whole: Commit,
  isLost?: (key: string) => boolean,
): Promise<Salvage> {
  const losses: DamagedLakeError[] = []
  const noteLoss = (error: DamagedLakeError): boolean => nullIfDamaged(error) ?? !losses.push(error)
  const isSound = (key: string): Promise<boolean> => readFile(lake, key).then(Boolean, noteLoss)
  const sound = async <File extends { key: string }>(files: readonly File[]): Promise<File[]> =>
    (
      await mapInParallel(files, async (file) => ((await isSound(file.key)) ? [file] : []), FILES_IN_FLIGHT)
    ).flat()

  const commit = { ...whole, days: await sound(whole.days), catalog: [...whole.catalog] }
  for (const [i, shard] of whole.catalog.entries())
    commit.catalog[i] = { ...shard, records: await sound(shard.records) }
  for await (const [, { parts }] of daysOf(lake, commit).entries())
    await mapInParallel(parts, (part) => withSources(lake, part).catch(noteLoss))
  const areRowsLost = losses.length > 0
  for (const map of ['sources', 'rejects', 'fileFindings', 'conflicts'] as const)
    commit[map] = await sound(whole[map])
  const rejects = new Map<string, null>()
  await mapInParallel(await collect(rejectsOf(lake, commit).entries()), async ([name, { key }]) => {
    if (!(await isSound(key))) rejects.set(name, null)
  })
  if (losses.length === 0 && !isLost) return { commit: whole, damage: null, short: [] }

  const { short, ...repairs } = await recount(lake, commit, await heldRows(lake, commit, isLost))
  const isUnknown = areRowsLost && commit.sources.length < whole.sources.length
  return {
    commit,
    damage: losses[0] ?? null,
    short: isUnknown ? null : short,
    repairs: { ...repairs, rejects },
  }
}

/** Makes the commit's counts agree with the rows that are left. */
export async function mend(
  lake: Store,
  { commit, repairs }: Salvage,
  target: { writer: FileWriter; pageBytes: number },
): Promise<Commit> {
  if (!repairs) return commit
  return {
    ...commit,
    fileTotals: repairs.fileTotals,
    sources: await sourcesOf(lake, commit).update(repairs.sources, { ...target, name: 'sources' }),
    rejects: await rejectsOf(lake, commit).update(repairs.rejects, { ...target, name: 'rejects' }),
  }
}

async function heldRows(lake: Store, commit: Commit, isLost?: (key: string) => boolean): Promise<Held> {
  const held: Held = new Map()
  function note(kind: RawKind, counts: Iterable<[string, number]>, day?: string): void {
    for (const [file, rows] of counts) {
      const own = held.get(file) ?? { kind, rows: 0, days: new Set() }
      own.rows += rows
      if (day) own.days.add(day)
      held.set(file, own)
    }
  }
  for await (const [day, { parts }] of daysOf(lake, commit).entries()) {
    for (const part of parts.filter(({ key }) => !isLost?.(key))) {
      const listed = await withSources(lake, part).catch(nullIfDamaged)
      note('logs', Object.entries(listed?.sources ?? {}), day)
    }
  }
  for (const file of commit.catalog.flatMap(({ records }) => records)) {
    note('songs', await countSources(lake, file))
  }
  return held
}

/** A corrected entry has no version, so that its file is read again whenever it is there. */
async function recount(
  lake: Store,
  commit: Commit,
  held: Held,
): Promise<{ short: string[]; sources: Map<string, Source>; fileTotals: FileTotals }> {
  const short: string[] = []
  const sources = new Map<string, Source>()
  let fileTotals = EMPTY_COMMIT.fileTotals
  const count = ({ read, rejected, erased = 0 }: Source): void => {
    fileTotals = adjustTotals(fileTotals, [], [{ files: 1, read, rejected, erased }])
  }
  for await (const [file, source] of sourcesOf(lake, commit).entries()) {
    const lacking = source.read - source.rejected - (source.erased ?? 0) - (held.get(file)?.rows ?? 0)
    if (lacking > 0) {
      short.push(file)
      sources.set(file, { ...source, version: '', read: source.read - lacking })
    }
    count(sources.get(file) ?? source)
    held.delete(file)
  }
  // The staged rows still name the files of a lost page.
  for (const [file, { kind, rows, days }] of held) {
    const source = { kind, version: '', receipt: '', readAt: 0, read: rows, rejected: 0, days: [...days] }
    sources.set(file, source)
    count(source)
  }
  return { short, sources, fileTotals }
}
