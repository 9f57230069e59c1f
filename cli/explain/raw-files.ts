import { append, median } from '../../shared/collections.ts'
import type { Finding } from '../../shared/findings.ts'
import { type Commit, fileFindingsOf, rejectsOf, sourcesOf } from '../../shared/lake/commit.ts'
import { compareBytes } from '../../shared/order.ts'
import type { Store } from '../../shared/storage/store.ts'
import type { Profile } from './profile.ts'

export interface RawFile {
  file: string
  /** If not, the lake has never read it, or has pruned it. */
  isLoaded: boolean
  /** Those on this day. */
  events: number
  /** What the files that are named like it gave their days, if most earlier weeks had one. */
  usualEvents: number | null
  /** In the whole file, since a rejected record has no day. */
  rejected: number
  findings: Finding[]
}

/** The files that have events on a day, and those whose names say that they should. The troubled ones come first. */
export async function rawFilesFor(
  lake: Store,
  commit: Commit,
  own: Profile,
  earlier: readonly Profile[],
): Promise<RawFile[]> {
  const expected = expectedFiles(own.day, earlier)
  const [sources, findings] = [sourcesOf(lake, commit), fileFindingsOf(lake, commit)]
  const names = new Set([...own.files.keys(), ...expected.keys()])
  // With no names to go by, any log that was rejected whole may be what a short day lacks.
  const suspectsAny =
    expected.size === 0 && isFarBelow(own.events, median(earlier.map(({ events }) => events)))
  for await (const [file] of rejectsOf(lake, commit).entries()) {
    const source = suspectsAny ? await sources.get(file) : undefined
    if (dateIn(own.day).test(file) || (source?.kind === 'logs' && source.days.length === 0)) names.add(file)
  }
  const files: RawFile[] = []
  for (const file of [...names].sort(compareBytes)) {
    const source = await sources.get(file)
    files.push({
      file,
      isLoaded: source !== undefined,
      events: own.files.get(file) ?? 0,
      usualEvents: expected.get(file) ?? null,
      rejected: source?.rejected ?? 0,
      findings: (await findings.get(file)) ?? [],
    })
  }
  const isTroubled = (file: RawFile): boolean => isShort(file) || file.rejected + file.findings.length > 0
  return files.sort((a, b) => Number(isTroubled(b)) - Number(isTroubled(a)))
}

export function isShort({ events, rejected, usualEvents }: RawFile): boolean {
  return isFarBelow(events + rejected, usualEvents ?? 0)
}

export function isFarBelow(amount: number, usual: number): boolean {
  return amount < 0.6 * usual
}

/** A name proves nothing of a file's dates, but a producer that has put them there will go on doing so. */
function expectedFiles(day: string, earlier: readonly Profile[]): Map<string, number> {
  const seen = new Map<string, number[]>()
  for (const profile of earlier) {
    for (const [file, events] of profile.files) {
      const name = redated(file, profile.day, day)
      if (name) append(seen, name, events)
    }
  }
  // A name that came up once may hold a random part.
  const fewest = Math.max(2, earlier.length / 2)
  const isLone = earlier.length === 1 && seen.size === 1
  const regular = [...seen].filter(([, counts]) => isLone || counts.length >= fewest)
  return new Map(regular.map(([name, counts]) => [name, Math.round(median(counts))]))
}

/** `null` if the name does not hold the date. Folders for the year and the month move with it. */
function redated(file: string, from: string, to: string): string | null {
  if (!dateIn(from).test(file)) return null
  const [year, month, date] = to.split('-')
  const [oldYear, oldMonth, oldDate] = from.split('-')
  const pattern = RegExp(`${oldYear}(\\D{0,7})${oldMonth}(?:(\\D{0,6})${oldDate})?`, 'g')
  return file.replace(
    pattern,
    (_, first, second) => `${year}${first}${month}${second === undefined ? '' : second + date}`,
  )
}

/** As in `2018-11-26`, `20181126` or `year=2018/month=11/day=26`. */
function dateIn(day: string): RegExp {
  return RegExp(day.replaceAll('-', '\\D{0,7}'))
}
