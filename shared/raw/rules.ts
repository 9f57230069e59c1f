import { UsageError } from '../errors.ts'
import { compareBytes } from '../order.ts'
import { isUsableKey } from '../tables/own-fields.ts'
import type { RawKind } from '../tables/records.ts'
import { schemasOf } from '../tables/schemas.ts'
import { describe } from '../values/convert.ts'
import { cleanText, foldKey, quote } from '../values/text.ts'
import { isTimeZone } from '../values/time-zone.ts'

// How a producer's records map to ours. rules.schema.json describes the same shape to editors.

export interface SongRules {
  unwrap?: string[]
  /** By one of our keys, as the schema spells it. */
  keys?: Record<string, string[]>
}

/** All that decides how a raw file is read. */
export interface ReadingRules extends SongRules {
  playPages?: string[]
  timeZone?: string
}

export interface EventRules extends ReadingRules {
  /** Each entry gives patterns by column. */
  exclude?: Record<string, string>[]
}

export interface Rules {
  events?: EventRules
  songs?: SongRules
}

/** Where some rules look for a record's user. */
export interface UserIdSource {
  unwrap: string[]
  keys: string[]
}

export const SECTIONS = { logs: 'events', songs: 'songs' } as const
export const DEFAULT_PLAY_PAGES = ['NextSong']

type Parser<T> = (value: unknown, place: string) => T | undefined

/** Throws a `UsageError` that names the place of a mistake. The answer has a fixed order, and nothing empty. */
export function parseRules(value: unknown): Rules {
  const unwrap = listOf(parseKey)
  const parse = objectOf<Rules & { $schema?: never }>({
    $schema: (text, place) => void parseText(text, place),
    events: objectOf<EventRules>({
      unwrap,
      keys: keysOf('logs'),
      playPages: parsePlayPages,
      timeZone: parseTimeZone,
      exclude: listOf(parseExclusion),
    }),
    songs: objectOf<SongRules>({ unwrap, keys: keysOf('songs') }),
  })
  return parse(value, '') ?? {}
}

/** `undefined` if the rules change nothing in how files of that kind are read. */
export function readingRules(rules: Rules, kind: RawKind): ReadingRules | undefined {
  const { exclude: _exclude, ...reading }: EventRules = rules[SECTIONS[kind]] ?? {}
  return Object.keys(reading).length > 0 ? reading : undefined
}

export function userIdSourceOf({ events }: Rules): UserIdSource {
  return { unwrap: events?.unwrap ?? [], keys: events?.keys?.userId ?? ['userId'] }
}

/** Tells the keys, dotted or not, that the rules unwrap or read a column from, and all that stand under those. */
export function keysMappedBy({ events, songs }: Rules): (key: string) => boolean {
  const mapped = [events, songs]
    .flatMap((section) => [...(section?.unwrap ?? []), ...Object.values(section?.keys ?? {}).flat()])
    .map(foldKey)
  return (key) => mapped.some((start) => `${foldKey(key)}.`.startsWith(`${start}.`))
}

/** The keys that fill built-in columns. */
export function ourKeys(kind: RawKind): string[] {
  const keys = Object.values(schemasOf([]).records[kind]).flatMap(({ from }) => from?.key ?? [])
  return [...new Set<string>(keys)].sort(compareBytes)
}

function refuse(place: string, problem: string): never {
  throw new UsageError(`In the rules, ${place || 'the whole'} ${problem}.`)
}

function entriesOf(value: unknown, place: string): [name: string, value: unknown, place: string][] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    refuse(place, `is ${describe(value)}, and must be an object`)
  }
  const placeOf = (name: string): string =>
    /^[\w$]{1,60}$/.test(name) ? `${place}${place && '.'}${name}` : `${place}[${quote(name)}]`
  const given = Object.entries(value).filter(([, inner]) => inner !== undefined)
  return given.map(([name, inner]) => [name, inner, placeOf(name)])
}

function objectOf<T>(
  parsers: { [Name in keyof T]-?: Parser<T[Name]> },
  spell = (name: string): string => name,
): Parser<T> {
  const names = Object.keys(parsers)
  return (value, place) => {
    const parsed = new Map<string, unknown>()
    for (const [given, inner, innerPlace] of entriesOf(value, place)) {
      const name = names.find((known) => spell(known) === spell(given))
      if (!name) refuse(innerPlace, `is unknown. What may stand there: ${names.join(', ')}`)
      if (parsed.has(name)) refuse(innerPlace, `gives ${name} a second time`)
      parsed.set(name, parsers[name as keyof T](inner, innerPlace))
    }
    const kept = names.flatMap((name) => (parsed.get(name) === undefined ? [] : [[name, parsed.get(name)]]))
    return kept.length > 0 ? Object.fromEntries(kept) : undefined
  }
}

function listOf<T>(parse: (value: unknown, place: string) => T): Parser<T[]> {
  return (value, place) => {
    if (!Array.isArray(value)) refuse(place, `is ${describe(value)}, and must be a list in [ ]`)
    return value.length > 0 ? value.map((element, i) => parse(element, `${place}[${i}]`)) : undefined
  }
}

/** For a list that replaces ours. If it were empty, a column or a table would be. */
function choicesOf(value: unknown, place: string, parse: typeof parseText, fold: typeof foldKey): string[] {
  const texts = listOf(parse)(value, place) ?? refuse(place, 'is an empty list. Fill it, or leave it out')
  const folded = texts.map(fold)
  return texts.filter((text, i) => folded.indexOf(fold(text)) === i)
}

function keysOf(kind: RawKind): Parser<Record<string, string[]>> {
  const parse: Parser<string[]> = (value, place) => choicesOf(value, place, parseKey, foldKey)
  return objectOf(Object.fromEntries(ourKeys(kind).map((key) => [key, parse])), foldKey)
}

function parseText(value: unknown, place: string): string {
  return typeof value === 'string' ? value : refuse(place, `is ${describe(value)}, and must be text`)
}

function parseKey(value: unknown, place: string): string {
  const key = parseText(value, place)
  return isUsableKey(key) ? key : refuse(place, `is ${quote(key)}, not a key such as "track" or "track.name"`)
}

function parsePlayPages(value: unknown, place: string): string[] {
  const parsePage = (page: unknown, at: string): string =>
    cleanText(parseText(page, at)) ?? refuse(at, 'is empty')
  return choicesOf(value, place, parsePage, (page) => page.toLowerCase()).sort(compareBytes)
}

function parseTimeZone(value: unknown, place: string): string {
  const zone = parseText(value, place)
  if (isTimeZone(zone)) return zone
  refuse(place, `is ${quote(zone)}, not an IANA time zone such as "America/Chicago" or "UTC"`)
}

function parseExclusion(value: unknown, place: string): Record<string, string> {
  const entries = entriesOf(value, place).sort(([a], [b]) => compareBytes(a, b))
  if (entries.length === 0) refuse(place, 'is empty, and would exclude every event. Name a column')
  const toPattern = (pattern: unknown, at: string): string => {
    if (typeof pattern === 'number' && Math.abs(pattern) > Number.MAX_SAFE_INTEGER) {
      refuse(at, 'is a number too long to keep its digits. Put it in quotes')
    }
    return typeof pattern === 'number' || typeof pattern === 'boolean'
      ? String(pattern)
      : parseText(pattern, at)
  }
  return Object.fromEntries(entries.map(([column, pattern, at]) => [column, toPattern(pattern, at)]))
}
