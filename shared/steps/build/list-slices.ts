import { type Day, daysOf, daysWithChanges, type Slice, stacksOf } from '../../lake/commit.ts'
import { type EventPart, liveRows } from '../../lake/parts.ts'
import { BatchWriter } from '../../lake/work.ts'
import { rawKindOf } from '../../tables/registry.ts'
import type { Limits } from '../pipeline.ts'
import { restagedParts, withRestagedParts } from '../restage.ts'
import type { Actions } from '../run.ts'
import { type BuiltCatalog, type DayChanges, SLICE_LIST, SLICE_TASKS, type SliceTask } from '../work-files.ts'
import type { PlannedBuild } from './build.ts'
import { type Cut, cutDay, weightIn } from './cut-day.ts'
import { partsOutside } from './layers.ts'

const MAX_SLICES_PER_BATCH = 50

/** An append may turn out to need its whole slice built again, so a batch takes few full ones. */
const MAX_APPENDS_PER_BATCH = 8

/** A slice as the day's parts now call for it. */
export interface Outline extends Cut {
  /** The slice and its layers, if they still hold just the events that they were built from. */
  standing: Slice[]
  /** The parts that they lack. */
  added: EventPart[]
}

/**
 * Batches the slices to build: those whose events changed and, if the catalog did, those to re-match.
 * Answers with the number of batches.
 */
export async function listSlices(build: PlannedBuild, { changedKeys }: BuiltCatalog): Promise<number> {
  const { lake, limits, run, plan } = build
  const { draft, rewritesAll } = plan
  const changes = await withRestagedParts(daysOf(lake, draft), plan.events, await restagedParts(build))
  const mustRematch = changedKeys.length > 0
  const stale = plan.stale.filter((table) => rawKindOf(table) === 'logs')
  const newParts = new Set(changes.newParts)
  const tasks = new BatchWriter(lake, run.id, SLICE_TASKS)
  const days: Record<string, Day> = {}
  const range = mustRematch || rewritesAll || stale.length > 0 || plan.upgrades ? {} : run.request.days
  for await (const [day, stored] of daysWithChanges(lake, draft, changes.days, range)) {
    const slices = rewritesAll || isInRange(run.request, day) ? [] : stored.slices
    const valid: Slice[] = []
    for (const outline of outlineDay(day, { ...stored, slices }, changes, limits)) {
      const { name, span, parts, added } = outline
      const standing = stale.length > 0 ? [] : outline.standing
      valid.push(...standing)
      if (standing.length > 0 && added.length === 0 && !mustRematch) continue
      const hasSameRows = outline.standing.length === 1 && added.length === 0 && !mustRematch
      const task: SliceTask = {
        day,
        name,
        span,
        parts,
        newParts: parts.flatMap(({ key }) => (newParts.has(key) ? key : [])),
        standing,
        sequence: draft.sequence,
        previous: slices.find((slice) => slice.name === name) ?? null,
        onlyTables: hasSameRows ? stale : undefined,
      }
      await tasks.add(
        task,
        shareOfBatch(mustRematch || stale.length > 0 ? { ...outline, added: parts } : outline, limits),
      )
    }
    if (day in changes.days || valid.length < stored.slices.length)
      days[day] = { parts: stored.parts, slices: valid }
  }
  const batches = await tasks.finish()
  await SLICE_LIST.write(lake, run.id, { batches, days })
  return batches
}

export function outlineDay(
  day: string,
  { parts, slices }: Day,
  { quiet }: Pick<DayChanges, 'quiet'>,
  limits: Limits,
): Outline[] {
  const stacks = new Map(stacksOf(slices).map((stack) => [stack[0].name, stack]))
  const whole = new Set(parts.flatMap((part) => (liveRows(part) === part.rows ? part.key : [])))
  return cutDay(day, parts, limits).map((cut) => {
    const stack = stacks.get(cut.name) ?? []
    const isIntact = stack.every((slice) => slice.parts?.every((key) => whole.has(key)))
    const standing = isIntact && !(stack.length > 1 && quiet.includes(day)) ? stack : []
    return { ...cut, standing, added: partsOutside(standing, cut.parts) }
  })
}

export function shareOfBatch({ span, parts, added }: Outline, limits: Limits): number {
  return Math.max(
    1 / MAX_SLICES_PER_BATCH,
    weightIn(added, span, limits) / limits.batchRows,
    weightIn(parts, span, limits) / (MAX_APPENDS_PER_BATCH * limits.sliceRows),
  )
}

function isInRange({ days }: Actions, day: string): boolean {
  return days !== undefined && days.from <= day && day <= days.to
}
