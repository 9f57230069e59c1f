import { dayNumber } from '../../shared/calendar.ts'
import { nullIfDamaged } from '../../shared/errors.ts'
import { type Commit, type Day, daysOf, type FileChange } from '../../shared/lake/commit.ts'
import type { History } from '../../shared/lake/history.ts'
import { countEvents, factFilesOf } from '../../shared/lake/traffic/day-events.ts'
import type { Store } from '../../shared/storage/store.ts'
import { type Profile, rawFilesOf } from './profile.ts'

/** Of the commits that lost events, and of the others. A stream changes its day every minute. */
const LISTED = 10

export interface DayChange {
  commit: number
  committedAt: string
  /** The day's events. */
  before: number
  after: number
  /** The day's raw files that it changed. */
  files: FileChange[]
}

/** The latest kept commits that changed a day, newest first, and the number of all. */
export async function changesOf(
  lake: Store,
  history: History,
  { day: name, files: present }: Profile,
): Promise<{ commits: DayChange[]; commitCount: number }> {
  const number = dayNumber(name)
  let last: { key: string | undefined; day: Promise<Day | undefined> } | undefined
  function dayIn(commit: Commit): Promise<Day | undefined> {
    const key = commit.days.find((page) => page.first <= name && name <= page.last)?.key
    if (!last || last.key !== key) last = { key, day: daysOf(lake, commit).get(name) }
    return last.day
  }
  async function eventsIn(commit: Commit): Promise<number> {
    const { from = Number.POSITIVE_INFINITY, counts = [] } = commit.traffic ?? {}
    return number < from ? countEvents(name, await dayIn(commit)) : (new Map(counts).get(number) ?? 0)
  }
  const keysIn = async (commit: Commit): Promise<string> =>
    JSON.stringify(factFilesOf(name, await dayIn(commit)).map(({ key }) => key))

  const commits: DayChange[] = []
  const found = { losses: 0, others: 0 }
  async function note(commit: Commit, previous: Commit): Promise<void> {
    const [after, before] = [await eventsIn(commit), await eventsIn(previous)]
    // A merge rewrites a day and changes no row, so new files alone prove nothing.
    const rereads = commit.changes.files.some((each) => each.before !== null && present.has(each.file))
    if (before === after && !(rereads && (await keysIn(commit)) !== (await keysIn(previous)))) return
    if (++found[after < before ? 'losses' : 'others'] > LISTED) return
    const sides = [await rawFilesOf(lake, await dayIn(commit)), await rawFilesOf(lake, await dayIn(previous))]
    commits.push({
      commit: commit.sequence,
      committedAt: new Date(commit.committedAt).toISOString(),
      before,
      after,
      files: commit.changes.files.filter(({ file }) => sides.some((side) => side.has(file))),
    })
  }
  // The clean-up may have taken an old commit's pages.
  for await (const { commit, previous } of history.withPrevious())
    if (previous) await note(commit, previous).catch(nullIfDamaged)
  return { commits, commitCount: found.losses + found.others }
}
