import { type Commit, type Rejects, rejectsOf } from '../../lake/commit.ts'
import { FORMAT } from '../../lake/format.ts'
import { type AnyReading, haveSameRules } from '../../lake/readings.ts'
import { readRejections } from '../../lake/rejects.ts'
import type { Store } from '../../storage/store.ts'
import { sampleOfNames } from '../batches.ts'
import type { SourceChange } from './choose-readings.ts'

// What it means when a raw file that has not changed gives other records than before.

/** The files in which new rules reject records that were accepted. A slip in the rules must lose no row. */
export async function findSlips(
  lake: Store,
  base: Commit,
  changes: readonly SourceChange[],
): Promise<Set<string>> {
  const rejects = rejectsOf(lake, base)
  const slips = new Set<string>()
  for (const { key, before, after } of changes) {
    if (!before || before.version !== after?.version || haveSameRules(before.readWith, after.readWith))
      continue
    const isSlip =
      accepted(after) < accepted(before) ||
      (after.rejects !== null && (await rejectsOtherLines(lake, await rejects.get(key), after.rejects)))
    if (isSlip) slips.add(key)
  }
  return slips
}

/** The counts alone would miss rules that mend some records and spoil as many. */
async function rejectsOtherLines(lake: Store, earlier: Rejects | undefined, later: string): Promise<boolean> {
  const before = earlier ? await readRejections(lake, earlier.key) : []
  const lines = new Set(before.map(({ line }) => line))
  // Only the first rejections are kept, so nothing is known of the lines after them.
  const known = before.length < (earlier?.count ?? 0) ? Math.max(...lines) : Number.POSITIVE_INFINITY
  return (await readRejections(lake, later)).some(({ line }) => line <= known && !lines.has(line))
}

/** Warns of files that this release reads and an earlier one refused or skipped. */
export function describeNewlyRead(base: Commit, changes: readonly SourceChange[]): string | undefined {
  const isOfEarlierRelease = base.sequence > 0 && base.format < FORMAT
  const files = changes.flatMap(({ key, before, after }) => {
    if (!after || accepted(after) === 0) return []
    if (!before) return isOfEarlierRelease && /(^|\/)_/.test(key) ? key : []
    const isSame =
      before.version === after.version && !before.isTooBig && haveSameRules(before.readWith, after.readWith)
    return isSame && accepted(after) > accepted(before) ? key : []
  })
  if (files.length === 0) return undefined
  const { count, examples } = sampleOfNames(files)
  return (
    `This release reads records in ${count} of the raw files that an earlier one refused or skipped: ` +
    `${examples.join(', ')}${count > examples.length ? ' and others' : ''}. If you converted them, remove one of each pair of copies.`
  )
}

function accepted({ read, rejected }: AnyReading): number {
  return read - rejected
}
