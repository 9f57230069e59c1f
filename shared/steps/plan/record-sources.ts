import { append } from '../../collections.ts'
import { allOf } from '../../concurrency.ts'
import { listFindings } from '../../findings.ts'
import type { Changes, Commit, FileChange, FileTotals, Source } from '../../lake/commit.ts'
import { adjustTotals, fileFindingsOf, rejectsOf } from '../../lake/commit.ts'
import { shrunkFinding } from '../../lake/findings.ts'
import type { Page, PagedMap } from '../../lake/paged-map.ts'
import { dayOfPart, type ListedPart } from '../../lake/parts.ts'
import type { Pipeline } from '../pipeline.ts'
import { dataWriter, type Run } from '../run.ts'
import type { PendingReading, SourceChange } from './choose-readings.ts'

const LISTED_FILES = 100

type Recorded = Pick<Commit, 'sources' | 'rejects' | 'fileFindings' | 'fileTotals' | 'changes'>

/** Writes what the next commit knows of its raw files. */
export async function recordSources(
  pipeline: Pipeline,
  run: Run,
  { base, sources: known }: { base: Commit; sources: PagedMap<Source> },
  changes: readonly SourceChange[],
  eventParts: readonly ListedPart[],
): Promise<Recorded> {
  const { lake, limits } = pipeline
  const daysByKey = new Map<string, string[]>()
  for (const part of eventParts) {
    for (const key of Object.keys(part.sources)) append(daysByKey, key, dayOfPart(part))
  }
  const update = <Value>(
    name: string,
    map: PagedMap<Value>,
    valueFor: (reading: PendingReading) => Value | null,
  ): Promise<Page[]> =>
    map.update(new Map(changes.map(({ key, after }) => [key, after ? valueFor(after) : null])), {
      writer: dataWriter(pipeline, run),
      name,
      pageBytes: limits.pageBytes,
    })

  const [sources, rejects, fileFindings] = await allOf(
    update('sources', known, (reading) => sourceOf(reading, [...new Set(daysByKey.get(reading.key))])),
    update('rejects', rejectsOf(lake, base), ({ rejects: key, rejected, erasedWith }) =>
      key ? { key, count: rejected, isRedacted: erasedWith ? (true as const) : undefined } : null,
    ),
    update('findings', fileFindingsOf(lake, base), ({ findings }) => (findings?.length ? findings : null)),
  )
  return {
    sources,
    rejects,
    fileFindings,
    fileTotals: adjustTotals(base.fileTotals, totalsOf(changes, 'before'), totalsOf(changes, 'after')),
    changes: describeChanges(changes),
  }
}

function sourceOf(reading: PendingReading, days: string[]): Source {
  const { kind, version, readWith, isTooBig, receipt, readAt, read, rejected, erased, erasedWith } = reading
  return { kind, version, readWith, isTooBig, receipt, readAt, read, rejected, erased, erasedWith, days }
}

function totalsOf(changes: readonly SourceChange[], side: 'before' | 'after'): FileTotals[] {
  return changes.flatMap(({ [side]: file }) =>
    file ? { files: 1, read: file.read, rejected: file.rejected, erased: file.erased ?? 0 } : [],
  )
}

function describeChanges(changes: readonly SourceChange[]): Changes {
  const shrunk = changes.flatMap(({ key, before, after }) =>
    before && after && before.version !== after.version
      ? (shrunkFinding(key, before.read, after.read) ?? [])
      : [],
  )
  const files = changes
    .map(({ key, before, after }) => ({
      file: key,
      before: before?.read ?? null,
      after: after?.read ?? null,
    }))
    .sort((a, b) => Math.min(gainOf(a), 0) - Math.min(gainOf(b), 0) || gainOf(b) - gainOf(a))
  return {
    files: files.slice(0, LISTED_FILES),
    fileCount: files.length,
    ...listFindings([...shrunk, ...changes.flatMap(({ after }) => after?.findings ?? [])]),
  }
}

function gainOf({ before, after }: FileChange): number {
  return (after ?? 0) - (before ?? 0)
}
