import { allOf, begun, mapInParallel } from '../../concurrency.ts'
import { PipelineError } from '../../errors.ts'
import { type Commit, type Source, sourcesOf } from '../../lake/commit.ts'
import { readErasedUsers } from '../../lake/erased-users.ts'
import type { Entry } from '../../lake/paged-map.ts'
import { haveSameRules, isCurrent, readingBasisOf } from '../../lake/readings.ts'
import type { LakeSettings } from '../../lake/settings.ts'
import { compareBytes } from '../../order.ts'
import { kindOf, prefixesOf } from '../../raw/folders.ts'
import { surveyRawRoot } from '../../raw/survey.ts'
import type { ObjectInfo } from '../../storage/store.ts'
import { RAW_KINDS, type RawKind } from '../../tables/records.ts'
import type { Pipeline } from '../pipeline.ts'
import { goneAmong } from '../plan/base-commit.ts'
import type { Actions } from '../run.ts'

/** `changed` covers all that must be read: new, overwritten, or read with other rules or fields. */
export type Verdict = 'changed' | 'unchanged' | 'skipped' | 'missing'

export interface ComparedFile {
  key: string
  /** `null` if it is skipped. */
  kind: RawKind | null
  size: number
  /** Whether the commit has its rows. */
  isLoaded: boolean
  /** Whether those were read with other rules than these. */
  hasOtherRules: boolean
  verdict: Verdict
}

/** Says of every raw file, and of every source that is no longer among them, what a resync makes of it. */
export async function* compareWithSources(
  pipeline: Pipeline,
  commit: Commit,
  settings: LakeSettings,
  { rebuild }: Actions = {},
): AsyncGenerator<ComparedFile> {
  const { raw, lake, folders } = pipeline
  const [erased, sources, listings] = await allOf(
    readErasedUsers(lake),
    begun(sourcesOf(lake, commit).entries()),
    mapInParallel(prefixesOf(folders), (prefix) => begun(raw.list(prefix))),
  )
  const rules = readingBasisOf(settings, erased)
  for await (const [key, object, source] of joinWithSources(listings, sources)) {
    const kind = object ? kindOf(folders, key) : (source?.kind ?? null)
    // Where no deadline cuts a reading short, a file that was too big for a Lambda can be loaded after all.
    const isWorthRetrying = source?.isTooBig && pipeline.deadline === Number.POSITIVE_INFINITY
    const isSame =
      source &&
      source.version === object?.version &&
      source.kind === kind &&
      isCurrent(source, rules) &&
      !isWorthRetrying
    const verdict = !object ? 'missing' : !kind ? 'skipped' : isSame && !rebuild ? 'unchanged' : 'changed'
    const hasOtherRules = source !== null && !haveSameRules(source.readWith, rules.readWith[source.kind])
    yield { key, kind, size: object?.size ?? 0, isLoaded: source !== null, hasOtherRules, verdict }
  }
}

/** Throws if the rows that a run is asked to drop should stay. Answers with a warning if it knows none of some file. */
export async function guardRemovals(
  pipeline: Pipeline,
  commit: Commit,
  request: Actions,
): Promise<string | null> {
  if (request.prune) await guardPrune(pipeline, commit, request)
  const forget = (request.forget ?? []).toSorted(compareBytes)
  const gone = new Set(await goneAmong(pipeline.raw, forget))
  const present = forget.find((key) => !gone.has(key))
  if (present) {
    throw new PipelineError(
      `Refusing to forget ${present}, which is still among the raw files and would be read again. Remove it first.`,
    )
  }
  const sources = sourcesOf(pipeline.lake, commit)
  const unknown: string[] = []
  for (const key of forget) if (!(await sources.get(key))) unknown.push(key)
  if (unknown.length === 0) return null
  return (
    `The lake had loaded nothing from ${unknown.length} of the files to forget, such as ${unknown[0]}. ` +
    'Give each by its path below the raw root, as in log_data/a.json.'
  )
}

/** Throws if a prune would more likely follow a mistake than a wish. */
async function guardPrune(pipeline: Pipeline, commit: Commit, { force }: Actions): Promise<void> {
  const { raw, folders, host } = pipeline
  const found = new Set<RawKind>()
  const kept = new Set<RawKind>()
  const dropped = new Set<RawKind>()
  for await (const { kind, verdict, isLoaded } of compareWithSources(pipeline, commit, commit.settings)) {
    if (!kind) continue
    if (verdict === 'missing') dropped.add(kind)
    else found.add(kind)
    if (verdict !== 'missing' && isLoaded) kept.add(kind)
    if (kept.size === RAW_KINDS.length) return
  }

  const emptied = [...dropped].filter((kind) => !kept.has(kind))
  if (found.size > 0 && (force || emptied.length === 0)) return
  const lacking = RAW_KINDS.filter((kind) => !found.has(kind))
  const { message, strayFolders } = await surveyRawRoot(raw, folders, lacking, host)
  if (found.size === 0) throw new PipelineError(`${message}\nRefusing to prune every row.`)
  if (strayFolders.length === 0) return
  const override = host === 'stack' ? '"force": true' : '--force'
  const refusal =
    `Refusing to prune all ${emptied.join(' and ')} that the lake holds while there are files in ` +
    `${strayFolders.slice(0, 5).join(', ')}, which suggests a renamed folder or a wrong prefix. ` +
    `If you do mean to drop them, add ${override}.`
  throw new PipelineError(lacking.length > 0 ? `${refusal}\n${message}` : refusal)
}

/** Both come sorted, so neither has to fit in memory. */
async function* joinWithSources(
  listings: readonly AsyncIterable<ObjectInfo>[],
  sources: AsyncGenerator<Entry<Source>>,
): AsyncGenerator<[key: string, object: ObjectInfo | null, source: Source | null]> {
  let next = await sources.next()
  for (const listing of listings) {
    for await (const object of listing) {
      for (; !next.done && compareBytes(next.value[0], object.key) < 0; next = await sources.next()) {
        yield [next.value[0], null, next.value[1]]
      }
      const source = !next.done && next.value[0] === object.key ? next.value[1] : null
      if (source) next = await sources.next()
      yield [object.key, object, source]
    }
  }
  for (; !next.done; next = await sources.next()) yield [next.value[0], null, next.value[1]]
}
