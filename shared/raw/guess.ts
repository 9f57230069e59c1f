import { append, groupBy } from '../collections.ts'
import type { Cell } from '../columns/builder.ts'
import { isUsableKey } from '../tables/own-fields.ts'
import { Unusable } from '../values/convert.ts'
import { isSignedOut } from './event-profile.ts'
import { FieldMapper } from './fields.ts'
import { JsonObject, type TopObject } from './json/parse.ts'
import { fold } from './json/shapes.ts'
import { untyped } from './json/values.ts'
import type { RecordCleaner } from './records.ts'
import { ourKeys } from './rules.ts'

// What a sample suggests the producer has done. Each guess is silent when in doubt, and is tried before it is shown.

export interface Tried {
  /** Unwrapped. Null if that failed. */
  object: TopObject | null
  /** Null if the record is rejected. */
  row: Record<string, Cell> | null
}

/** A sign counts if it shows in this many of a file's records, or in half of them. */
const TELLING_RECORDS = 10
const MAX_DEPTH = 3
const MAX_CANDIDATES = 200
/** Of a key's distinct values, how many must be known from our key. Songs repeat least from day to day. */
const KNOWN_SHARE = 0.15

/** What other producers call our keys, folded. */
const OTHER_NAMES: Record<string, string> = {
  ts: 'timestamp|time|datetime|event(time(stamp)?|ts)|occurredat|playedat',
  userId: 'uid|user|(user|member|customer|account|listener)\\.?id',
  sessionId: 'sid|session|(session|visit)\\.?id',
  itemInSession: 'seq|sequence(number)?',
  page: 'event|event\\.?(name|type)|action|page\\.?name',
  song: 'track|song|title|(track|song)\\.?(name|title)',
  artist: 'artist|artist\\.?name|performer',
  length: '(track|song)\\.?(length|duration)|(length|duration)(s|secs?|seconds)',
  level: 'plan|tier|subscription',
  userAgent: 'ua|useragent',
  song_id: 'id|(track|song)\\.?id',
  title: 'name|song|track|(track|song)\\.?(name|title)',
  artist_id: 'artist\\.id',
  artist_name: 'artist|artist\\.name',
  duration: 'length',
}
const PLAY_WORDS = /play(?!list|er)|listen|stream|next.?(song|track)/i
const OTHER_WORDS =
  /display|pause|stop|end|skip|finish|complet|fail|error|thumb|like|playlist|add|shar|rat(e|ing)|search|download/i

function isTelling(count: number, of: number): boolean {
  return count > 0 && (count >= TELLING_RECORDS || count >= of / 2)
}

export function guessWrapper(files: Tried[][], cleaner: RecordCleaner): string | undefined {
  for (const records of files) {
    const hasPlays = records.some(({ row }) => row?.is_play)
    const poor = records.filter(({ row }) => !row || (row.song_title === null && (row.is_play || !hasPlays)))
    for (const [key, { length }] of groupBy(
      poor,
      ({ object }) => (object && cleaner.wrapperIn(object)) ?? '',
    )) {
      if (isUsableKey(key) && isTelling(length, records.length)) return key
    }
  }
  return undefined
}

/** The present lists of keys, with those added that stand where one of ours is missing. Null if none does. */
export function guessKeys(files: Tried[][], cleaner: RecordCleaner): Record<string, string[]> | null {
  const objects = files.map((records) => records.flatMap(({ object }) => object ?? []))
  const candidates = objects.map((own) => otherKeysIn(own, cleaner))
  if (candidates.every(({ size }) => size === 0)) return null
  const judges = ourKeys(cleaner.kind).map((key) => ({ key, judge: judgeFor(key, objects.flat(), cleaner) }))
  let keys: Record<string, string[]> | null = null
  for (const [file, others] of candidates.entries()) {
    const pairs = [...others].flatMap(([other, values]) =>
      judges.map(({ key, judge }) => ({
        key,
        other,
        score: judge(other, values, objects[file]?.length ?? 0),
      })),
    )
    const likely = pairs.filter(({ score }) => score > 0)
    for (const pair of likely) {
      const rivals = likely.filter((it) => it !== pair && (it.key === pair.key || it.other === pair.other))
      if (rivals.some(({ score }) => score >= pair.score)) continue
      keys ??= { ...cleaner.rules.keys }
      keys[pair.key] = [...(keys[pair.key] ?? [pair.key]), pair.other]
    }
  }
  return keys
}

type Values = [object: TopObject, value: unknown][]

/** The values under each key, dotted if it is nested, that fills no built-in column. */
function otherKeysIn(objects: TopObject[], { fields, rules }: RecordCleaner): Map<string, Values> {
  const mapped = Object.values(rules.keys ?? {})
    .flat()
    .map(fold)
  const found = new Map<string, Values>()
  const add = (object: TopObject, key: string, given: unknown, depth: number): void => {
    const value = untyped(given)
    if (value instanceof JsonObject && depth < MAX_DEPTH) {
      for (const [i, inner] of value.keys.entries())
        add(object, `${key}.${inner}`, value.values[i], depth + 1)
    } else if (typeof value !== 'object' && value !== '') {
      const isNew =
        found.size < MAX_CANDIDATES && !found.has(key) && isUsableKey(key) && !mapped.includes(fold(key))
      if (isNew || found.has(key)) append(found, key, [object, value])
    }
  }
  for (const object of objects) {
    for (const index of fields.planFor(object).foreign)
      add(object, object.keys[index] as string, object.valueAt(index), 1)
  }
  return found
}

/** Whether producers are known to call one of our keys that. */
export function isNamedLike(key: string, other: string): boolean {
  return RegExp(`^(.*\\.)?(${fold(key)}|${OTHER_NAMES[key] ?? fold(key)})$`).test(fold(other))
}

/** Scores another key as the new name of one of ours. 0 means no. */
function judgeFor(
  key: string,
  all: TopObject[],
  { schema, fields, rules, kind }: RecordCleaner,
): (other: string, values: Values, records: number) => number {
  const columns = Object.values(schema)
  const cellOf = (name: string): number => columns.findIndex(({ from }) => from?.key === name)
  const ours = (object: TopObject, name = key): Cell | Unusable =>
    fields.valuesFor(object, cellOf(name))[0] ?? null
  const missing = new Set(all.filter((object) => ours(object) === null))
  const alone = new FieldMapper({ alone: columns[cellOf(key)] as (typeof columns)[number] }, [], {
    timeZone: rules.timeZone,
  })
  const keys = [key]
  const converted = (value: unknown): Cell | Unusable =>
    alone.valuesFor(new JsonObject(keys, [value]), 0)[0] ?? null
  // A short number recurs by chance, so a user's id is known only beside the same name and browser.
  const signOf = (object: TopObject, value: unknown): string =>
    key === 'userId' ? [value, ours(object, 'lastName'), ours(object, 'userAgent')].join('') : String(value)
  const known = new Set(all.flatMap((object) => (missing.has(object) ? [] : signOf(object, ours(object)))))

  return (other, values, records) => {
    const instead = values.filter(
      ([object]) => missing.has(object) && !(key === 'userId' && isSignedOut(ours(object, 'auth'))),
    )
    if (!isTelling(instead.length, records)) return 0
    // Where both keys stand, they must agree.
    if (values.some(([object, value]) => !missing.has(object) && ours(object) !== converted(value))) return 0
    const given = instead
      .map(([object, value]) => [object, converted(value)] as const)
      .filter(([, value]) => value !== null)
    if (given.length === 0 || given.some(([, value]) => value instanceof Unusable)) return 0
    const name = fold(other)
    // A page has a title too, and an album a name and an id.
    const isOfSong = kind === 'logs' && given.some(([object]) => ours(object, 'artist') !== null)
    const isVague = /(^|\.)title$/.test(name) && !/track|song/.test(name) && kind === 'logs' && !isOfSong
    const isElsewhere =
      /\.(id|name)$/.test(name) && key.match(/^(song_id|title)$/) && !/track|song/.test(name)
    const signs = [...new Set(given.map(([object, value]) => signOf(object, value)))].filter((sign) =>
      /\p{L}|.{5}/u.test(sign),
    )
    const recurring = signs.filter((sign) => known.has(sign)).length
    const isKnown = recurring > 1 && recurring >= signs.length * KNOWN_SHARE
    const isLikeTimes = key === 'ts' && signs.length > given.length / 2
    return (
      (isKnown ? 4 : 0) +
      (isNamedLike(key, other) && !isVague && !isElsewhere ? 2 : 0) +
      (isLikeTimes ? 1 : 0)
    )
  }
}

/** The one page of a file whose events have songs, in sessions that have no plays. */
export function guessPlayPage(records: Tried[], files: Tried[][]): string | undefined {
  const rows = records.flatMap(({ row }) => (row ? [row] : []))
  const sessionOf = (row: Record<string, Cell>): string => `${row.session_id} ${row.user_id}`
  const playing = new Set(rows.filter((row) => row.is_play).map(sessionOf))
  const others = rows.filter((row) => typeof row.page === 'string')
  const pages = [...groupBy(others, (row) => row.page as string)].filter(([page, own]) => {
    const instead = own.filter((row) => row.song_title !== null && !playing.has(sessionOf(row)))
    if (
      OTHER_WORDS.test(page) ||
      instead.length < own.length * 0.8 ||
      !isTelling(instead.length, rows.length)
    )
      return false
    const standsBesidePlays = (file: Tried[]): boolean =>
      file.some(({ row }) => row?.is_play) && file.some(({ row }) => row?.page === page)
    return PLAY_WORDS.test(page) || (own.length > rows.length / 2 && !files.some(standsBesidePlays))
  })
  return pages.length === 1 ? pages[0]?.[0] : undefined
}
