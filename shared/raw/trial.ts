import { sum } from '../collections.ts'
import { type Cell, ColumnsBuilder } from '../columns/builder.ts'
import type { Store } from '../storage/store.ts'
import { RAW_KINDS } from '../tables/records.ts'
import type { Schemas } from '../tables/schemas.ts'
import { Unusable } from '../values/convert.ts'
import { PLAY_KEYS } from './event-profile.ts'
import { guessKeys, guessPlayPage, guessWrapper, type Tried } from './guess.ts'
import { cleanerFor, RecordCleaner } from './records.ts'
import { DEFAULT_PLAY_PAGES, ourKeys, parseRules, type ReadingRules, type Rules, SECTIONS } from './rules.ts'
import { type Sample, type SampledFile, takeSamples } from './sample.ts'

const MAX_NEW_WRAPPERS = 4

/** What some rules make of a sample. */
export interface Trial {
  accepted: number
  rejected: number
  plays: number
  /** Those of `song_title`, `artist_name` and `user_id` that no play of some file has. */
  emptyColumns: string[]
}

export async function tryRules(
  raw: Store,
  files: readonly SampledFile[],
  schemas: Schemas,
  rules: Rules,
): Promise<Trial> {
  const trial = { accepted: 0, rejected: 0, plays: 0 }
  const empty = new Set<string>()
  for (const kind of RAW_KINDS) {
    const cleaner = cleanerFor(schemas, kind, { rules })
    for (const sample of await takeSamples(raw, files, cleaner)) {
      const records = tryOn(sample, cleaner)
      const plays = records.filter(({ row }) => row?.is_play)
      const accepted = records.filter(({ row }) => row).length
      trial.accepted += accepted
      trial.rejected += sample.broken + records.length - accepted
      trial.plays += plays.length
      for (const column of plays.length > 0 ? Object.keys(PLAY_KEYS) : []) {
        if (plays.every(({ row }) => row?.[column] === null)) empty.add(column)
      }
    }
  }
  return { ...trial, emptyColumns: [...empty].sort() }
}

/** A whole rules file that includes `rules` and reads the sample better. Null if in doubt, or if all is well. */
export async function proposeRules(
  raw: Store,
  files: readonly SampledFile[],
  schemas: Schemas,
  rules: Rules,
): Promise<Rules | null> {
  let proposal: Rules | null = null
  for (const kind of RAW_KINDS) {
    const cleaner = cleanerFor(schemas, kind, { rules })
    const better = improve(await takeSamples(raw, files, cleaner), cleaner)
    const section = SECTIONS[kind]
    if (better) proposal = parseRules({ ...(proposal ?? rules), [section]: { ...rules[section], ...better } })
  }
  return proposal
}

interface Attempt {
  cleaner: RecordCleaner
  files: Tried[][]
}

/** Wrappers come first, since they hide keys, and a page can be judged only once its key is found. */
function improve(samples: Sample[], present: RecordCleaner): ReadingRules | null {
  const attempt = (rules: ReadingRules): Attempt => {
    const cleaner = new RecordCleaner(present.kind, present.schema, rules)
    return { cleaner, files: samples.map((sample) => tryOn(sample, cleaner)) }
  }
  const before = attempt(present.rules)
  let after = before
  const amended = (change: ReadingRules): Attempt => attempt({ ...after.cleaner.rules, ...change })

  for (let added = 0; added < MAX_NEW_WRAPPERS; added++) {
    const wrapper = guessWrapper(after.files, after.cleaner)
    if (wrapper === undefined) break
    after = amended({ unwrap: [...(after.cleaner.rules.unwrap ?? []), wrapper] })
  }
  const keys = guessKeys(after.files, after.cleaner)
  if (keys) after = amended({ keys })
  const pages = after.files.flatMap((records) => guessPlayPage(records, after.files) ?? [])
  if (pages.length > 0)
    after = amended({ playPages: [...(present.rules.playPages ?? DEFAULT_PLAY_PAGES), ...pages] })
  // A new wrapper stays only if it helps.
  for (let i = (after.cleaner.rules.unwrap?.length ?? 0) - 1; i >= (present.rules.unwrap?.length ?? 0); i--) {
    const without = amended({ unwrap: after.cleaner.rules.unwrap?.toSpliced(i, 1) })
    if (!gainsOf(without, after).some((gain) => gain > 0)) after = without
  }
  const gains = after === before ? [] : gainsOf(before, after)
  return gains.some((gain) => gain > 0) && gains.every((gain) => gain >= 0) ? after.cleaner.rules : null
}

/** For each file: in records that are not rejected, in plays and in values. */
function gainsOf(before: Attempt, after: Attempt): number[] {
  const { schema, kind } = before.cleaner
  const ours = ourKeys(kind)
  const columns = Object.keys(schema).filter(
    (name) => name !== 'page' && !name.startsWith('own:') && ours.includes(schema[name]?.from?.key ?? ''),
  )
  const measures: ((record: Tried) => number)[] = [
    ({ row }) => (row ? 0 : -1),
    ({ row }) => (row?.is_play ? 1 : 0),
    ({ row }) => (row ? columns.filter((name) => row[name] !== null).length : 0),
  ]
  return before.files.flatMap((records, i) =>
    measures.map((measure) => sum(after.files[i] ?? [], measure) - sum(records, measure)),
  )
}

function tryOn({ objects }: Sample, cleaner: RecordCleaner): Tried[] {
  const { fields, unwrapper, schema } = cleaner
  const draft = new ColumnsBuilder(schema)
  const names = Object.keys(schema)
  const tried: Tried[] = []
  for (const top of objects) {
    unwrapper.each(top, (object) => {
      if (object instanceof Unusable || cleaner.clean(object, fields.planFor(object), draft)) {
        tried.push({ object: object instanceof Unusable ? null : object, row: null })
        return
      }
      const row: Record<string, Cell> = {}
      for (const [cell, name] of names.entries()) row[name] = draft.get(cell)
      tried.push({ object, row })
    })
  }
  return tried
}
