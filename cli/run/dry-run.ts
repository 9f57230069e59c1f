import { readHead } from '../../shared/lake/head.ts'
import type { LakeSettings } from '../../shared/lake/settings.ts'
import { type Trial, tryRules } from '../../shared/raw/trial.ts'
import { compareWithSources, guardRemovals } from '../../shared/steps/ingest/compare-sources.ts'
import { startingPoint } from '../../shared/steps/lease.ts'
import type { Pipeline } from '../../shared/steps/pipeline.ts'
import { baseCommit } from '../../shared/steps/plan/base-commit.ts'
import type { RunRequest } from '../../shared/steps/run.ts'
import { schemasOf } from '../../shared/tables/schemas.ts'
import { count, labelled, printable, warn } from '../output/text.ts'
import { describeSuggestion, sampleFiles, suggestRules } from './suggestions.ts'

/** Lists what a run would read and prune, and refuses what it would refuse. It writes nothing. */
export async function dryRun(pipeline: Pipeline, request: RunRequest, asJson = false): Promise<void> {
  const { raw, lake } = pipeline
  const stored = await readHead(lake, { toleratesDamage: true })
  const { head, problem, settings } = await startingPoint(pipeline, stored, request)
  const { commit } = await baseCommit(pipeline, head, request)
  for (const warning of [problem, await guardRemovals(pipeline, commit, request)])
    if (warning) warn(printable(warning))

  const files = { read: 0, unchanged: 0, skipped: 0, missing: 0, pruned: 0 }
  const lists: Record<'read' | 'prune', string[]> = { read: [], prune: [] }
  const present: string[] = []
  for await (const { key, verdict } of compareWithSources(pipeline, commit, settings, request)) {
    files[verdict === 'changed' ? 'read' : verdict]++
    if (verdict === 'changed' || verdict === 'unchanged') present.push(key)
    if (verdict === 'changed') lists.read.push(key)
    if (verdict !== 'missing' || !(request.prune || request.forget?.includes(key))) continue
    // As in a real run, a file that is only outside the raw folders keeps its rows, unless the prune is forced.
    if (request.force || !(await raw.stat(key))) files.pruned = lists.prune.push(key)
  }

  const sample = await sampleFiles(pipeline, commit, present)
  const tryWith = ({ fields, rules = {} }: LakeSettings): Promise<Trial> =>
    tryRules(raw, sample, schemasOf(fields), rules)
  const trial = request.rules && {
    files: sample.length,
    before: await tryWith(commit.settings),
    after: await tryWith(settings),
  }
  const suggestedRules = (await suggestRules(pipeline, settings, sample)) ?? undefined
  if (suggestedRules) warn(describeSuggestion(suggestedRules))
  if (asJson) return console.log(JSON.stringify({ dryRun: true, files, ...lists, trial, suggestedRules }))
  for (const [action, keys] of Object.entries(lists)) {
    for (const key of keys) console.log(`${action.padEnd(6)} ${printable(key)}`)
  }
  if (trial) console.log(describeTrial(trial))
  console.log(
    `A run would read ${count(files.read, 'file')} and prune ${count(files.pruned)}. ` +
      `${count(files.unchanged)} unchanged, ${count(files.skipped)} skipped, ${count(files.missing)} missing. Nothing was written.`,
  )
}

function describeTrial({ files, before, after }: { files: number; before: Trial; after: Trial }): string {
  const change = (describe: (trial: Trial) => string): string => `${describe(before)} -> ${describe(after)}`
  const lines = labelled({
    Accepted: change(({ accepted }) => count(accepted)),
    Rejected: change(({ rejected }) => count(rejected)),
    Plays: change(({ plays }) => count(plays)),
    Empty: change(({ emptyColumns }) => emptyColumns.join(', ') || 'no column'),
  })
  return `In the start of ${count(files, 'raw file')}, with the lake's rules and then with these:\n${lines}`
}
