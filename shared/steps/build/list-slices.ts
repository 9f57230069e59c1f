import { type Day, daysOf, daysWithChanges, type Slice } from '../../lake/commit.ts'
import { awaitsRewriting, digestOfParts } from '../../lake/parts.ts'
import { BatchWriter } from '../../lake/work.ts'
import { rawKindOf } from '../../tables/registry.ts'
import { scrubbedParts, withScrubbedParts } from '../erase/rows.ts'
import type { Actions } from '../run.ts'
import { type BuiltCatalog, SLICE_LIST, SLICE_TASKS } from '../work-files.ts'
import type { PlannedBuild } from './build.ts'
import { cutDay } from './cut-day.ts'

export const MAX_SLICES_PER_BATCH = 50

/**
 * Batches the slices to build: those whose events changed and, if the catalog did, those to re-match.
 * Answers with the number of batches.
 */
export async function listSlices(build: PlannedBuild, { changedKeys }: BuiltCatalog): Promise<number> {
  const { lake, limits, run, plan } = build
  const { draft, rewritesAll } = plan
  const changes = await withScrubbedParts(daysOf(lake, draft), plan.events, await scrubbedParts(build))
  const mustRematch = changedKeys.length > 0
  const stale = plan.stale.filter((table) => rawKindOf(table) === 'logs')
  const newParts = new Set(changes.newParts)

  const tasks = new BatchWriter(lake, run.id, SLICE_TASKS)
  const days: Record<string, Day> = {}
  const range = mustRematch || rewritesAll || stale.length > 0 || plan.upgrades ? {} : run.request.days
  for await (const [day, { parts, slices }] of daysWithChanges(lake, draft, changes.days, range)) {
    const valid: Slice[] = []
    for (const { estimatedRows, ...cut } of cutDay(day, parts, limits.sliceRows)) {
      const previous =
        rewritesAll || isInRange(run.request, day)
          ? null
          : (slices.find(({ name }) => name === cut.name) ?? null)
      const isValid =
        previous?.inputs === digestOfParts(cut.parts) &&
        !cut.parts.some((part) => awaitsRewriting(part, cut.span))
      if (isValid) valid.push(previous)
      if (isValid && stale.length === 0 && !(mustRematch && previous.playedKeys)) continue
      const ownParts = cut.parts.map((part) => ({ ...part, isNew: newParts.has(part.key) }))
      await tasks.add(
        {
          ...cut,
          day,
          parts: ownParts,
          previous,
          onlyToRematch: isValid && stale.length === 0,
          onlyTables: isValid && !mustRematch ? stale : undefined,
        },
        Math.max(1 / MAX_SLICES_PER_BATCH, estimatedRows / limits.batchRows),
      )
    }
    if (day in changes.days || valid.length < slices.length) days[day] = { parts, slices: valid }
  }

  const batches = await tasks.finish()
  await SLICE_LIST.write(lake, run.id, { batches, days })
  return batches
}

function isInRange({ days }: Actions, day: string): boolean {
  return days !== undefined && days.from <= day && day <= days.to
}
