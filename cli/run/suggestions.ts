import { collect } from '../../shared/collections.ts'
import { type Commit, fileFindingsOf, rejectsOf } from '../../shared/lake/commit.ts'
import { currentCommit } from '../../shared/lake/head.ts'
import type { LakeSettings } from '../../shared/lake/settings.ts'
import { kindOf } from '../../shared/raw/folders.ts'
import { keysMappedBy, type Rules } from '../../shared/raw/rules.ts'
import { proposeRules } from '../../shared/raw/trial.ts'
import type { RunSummary } from '../../shared/run/summary.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import { RAW_KINDS, type RawKind } from '../../shared/tables/records.ts'
import { schemasOf } from '../../shared/tables/schemas.ts'
import { printable } from '../output/text.ts'

// Rules are proposed here and not in the steps, since they can hold a value from a record, and nothing stored may.

const SAMPLED_FILES = 12

export interface SampledFile {
  key: string
  kind: RawKind
}

/** Adds the rules that would mend what the run met, and takes out the own fields that those would make needless. */
export async function withSuggestedRules(
  pipeline: Pipeline,
  summary: RunSummary,
): Promise<RunSummary & { suggestedRules?: Rules }> {
  const commit = await currentCommit(pipeline.lake)
  if (summary.unknownKeys.length + summary.rejections + commit.fileFindings.length === 0) return summary
  const files = await sampleFiles(
    pipeline,
    commit,
    commit.changes.files.map(({ file }) => file),
  )
  const suggestedRules = await suggestRules(pipeline, commit.settings, files)
  if (!suggestedRules) return summary
  const isMapped = keysMappedBy(suggestedRules)
  return {
    ...summary,
    suggestedFields: summary.suggestedFields.filter(({ key }) => !isMapped(key)),
    suggestedRules,
  }
}

export function suggestRules(
  { raw }: Pipeline,
  { fields, rules = {} }: LakeSettings,
  files: readonly SampledFile[],
): Promise<Rules | null> {
  return proposeRules(raw, files, schemasOf(fields), rules)
}

export function describeSuggestion(rules: Rules): string {
  const lines = JSON.stringify(rules, null, 2).split('\n').map(printable)
  return `These rules would mend what the raw files show. Save them as rules.json, and run again with --rules rules.json\n${lines.join('\n')}`
}

/** Some of the files with findings or rejections, and some of the `others`, each spread from the first to the last. */
export async function sampleFiles(
  { lake, folders }: Pipeline,
  commit: Commit,
  others: readonly string[],
): Promise<SampledFile[]> {
  const troubled: string[] = []
  for (const map of [fileFindingsOf(lake, commit), rejectsOf(lake, commit)]) {
    // The ends of each page are enough, and need no reading.
    const names =
      map.pages.length > SAMPLED_FILES
        ? map.pages.map(({ last }) => last)
        : (await collect<[string, unknown]>(map.entries())).map(([name]) => name)
    troubled.push(...spread(names))
  }
  const byKind = RAW_KINDS.flatMap((kind) => spread(others.filter((key) => kindOf(folders, key) === kind)))
  return [...new Set([...troubled, ...byKind])].flatMap((key) => {
    const kind = kindOf(folders, key)
    return kind ? { key, kind } : []
  })
}

function spread(keys: readonly string[]): string[] {
  const step = Math.max(1, (keys.length - 1) / (SAMPLED_FILES - 1))
  return Array.from(
    { length: Math.min(keys.length, SAMPLED_FILES) },
    (_, i) => keys[Math.round(i * step)] as string,
  )
}
