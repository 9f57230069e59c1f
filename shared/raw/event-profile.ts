import type { ColumnsBuilder } from '../columns/builder.ts'
import { excerpt, listOf, quote } from '../values/text.ts'
import type { Plan } from './fields.ts'
import { JsonObject, type TopObject } from './json/parse.ts'
import { untyped } from './json/values.ts'
import { cellsIn, type EventCells, type RecordCleaner } from './records.ts'
import { contentOf } from './unwrap.ts'

/** In fewer records than this, an empty column or a pattern may well be chance. */
export const TELLING_RECORDS = 50
/** Fewer will do if another key stands in the column's place. */
const TELLING_STAND_INS = 10
const MAX_WATCHED_KEYS = 200
const MAX_KEY_LENGTH = 100
const SEARCH_DEPTH = 3
const MINUTE_MS = 60_000

/** What every play should have, by column. */
export const PLAY_KEYS = { song_title: 'song', artist_name: 'artist', user_id: 'userId' } as const
const [SONG, ARTIST, USER] = [1, 2, 4]

const SIGNED_OUT = /^((logged|signed)[ _-]?(out|off)|guest|anonymous|unauthenticated)$/i
const LOGGER_LEVELS = new Set([
  'trace',
  'debug',
  'info',
  'notice',
  'warn',
  'warning',
  'error',
  'critical',
  'fatal',
])
const TO_RULES = 'sparkify run --dry-run proposes the rule if it can tell.'

/** A key that fills no built-in column. Sets of `PLAY_KEYS` are bits. */
interface OtherKey {
  /** The columns that some play with this key has. */
  beside: number
  /** For each column, the plays that lack it and have this key. */
  instead: number[]
}

export function isSignedOut(auth: unknown): boolean {
  return typeof auth === 'string' && SIGNED_OUT.test(auth)
}

/** The signs, in one file's events, that the producer has changed what it sends. */
export class EventProfile {
  readonly #cleaner: RecordCleaner
  readonly #cells: EventCells
  readonly #auth: number
  /** Counts of plays, by the set of columns that they have, and by the set that they lack. */
  readonly #having = new Float64Array(8)
  readonly #lacking = new Float64Array(8)
  readonly #otherKeys = new Map<string, OtherKey>()
  #watched: { plan: Plan; keys: (OtherKey | undefined)[] } | undefined
  #plays = 0
  /** Counts of events that are not plays. */
  readonly #others = { withSong: 0, withArtist: 0, withSongInside: 0 }
  #songHolder = ''
  #firstTime = 0
  #timesDiffer = false
  /** The greatest common divisor of the times, until it is below a minute. */
  #step = 0
  #loggerLevels = 0

  constructor(cleaner: RecordCleaner, cells: EventCells) {
    this.#cleaner = cleaner
    this.#cells = cells
    this.#auth = cellsIn(cleaner.schema).auth as number
  }

  note(draft: ColumnsBuilder, object: TopObject, plan: Plan): void {
    const cells = this.#cells
    if (this.#step === 0 || this.#step >= MINUTE_MS) this.#noteTime(draft.get(cells.ts) as number)
    const level = draft.get(cells.level)
    if (level !== 'free' && level !== 'paid' && LOGGER_LEVELS.has(level as string)) this.#loggerLevels++
    const has =
      (draft.has(cells.song_title) ? SONG : 0) |
      (draft.has(cells.artist_name) ? ARTIST : 0) |
      (draft.has(cells.user_id) ? USER : 0)
    if (draft.get(cells.is_play)) {
      const excused = has & USER || !isSignedOut(draft.get(this.#auth)) ? 0 : USER
      this.#notePlay(has, (SONG | ARTIST | USER) & ~has & ~excused, object, plan)
      return
    }
    if (has & ARTIST) this.#others.withArtist++
    if (has & SONG) this.#others.withSong++
    else if (this.#plays === 0) this.#seekSong(object, plan)
  }

  emptyColumns(): string | null {
    const empty: string[] = []
    const signs = Object.values(PLAY_KEYS).flatMap((key, column) => {
      const count = (bySet: Float64Array): number =>
        bySet.reduce((sum, plays, set) => sum + ((set >> column) & 1) * plays, 0)
      const [having, lacking] = [count(this.#having), count(this.#lacking)]
      if (having === 0 && lacking >= TELLING_RECORDS) empty.push(`"${key}"`)
      const standIns = [...this.#otherKeys].flatMap(([name, { beside, instead }]) =>
        (beside >> column) & 1 || (instead[column] as number) < TELLING_STAND_INS ? [] : quote(name),
      )
      return having > 0 && standIns.length > 0
        ? `${lacking} lack "${key}", where ${listOf(standIns)} stands`
        : []
    })
    if (empty.length > 0) signs.unshift(`none has ${empty.join(' or ')}`)
    if (signs.length === 0) return null
    const names = listOf([...this.#otherKeys.keys()].map(quote))
    const others =
      empty.length === 0 ? '' : names ? ` Its unknown keys are ${names}.` : ' It has no unknown keys.'
    return `has ${this.#plays} plays, and ${signs.join(', and ')}. The producer may have renamed or dropped that.${others} For a rename, ${TO_RULES}`
  }

  noPlays(): string | null {
    const { withSong, withSongInside } = this.#others
    if (this.#plays > 0 || withSong + withSongInside < TELLING_RECORDS) return null
    const [where, cause] =
      withSongInside > withSong
        ? [` inside ${quote(this.#songHolder)}`, 'The rules can unwrap that key']
        : [
            '',
            "A play has the page NextSong, or one of the rules' playPages: the producer may have renamed that",
          ]
    return `has ${withSong + withSongInside} events with a song${where}, and no play, so they are all in activity. ${cause}, and ${TO_RULES}`
  }

  suspiciousValues(): string[] {
    const step = this.#step
    // A single time is a multiple of itself, so it has to be round as well.
    const isRounded =
      step >= MINUTE_MS && (this.#timesDiffer || step % MINUTE_MS === 0 || step % 100_000 === 0)
    const times =
      'has only times that are multiples of a minute or more, so a spreadsheet may have rounded them. ' +
      'Export them again with all their digits.'
    const levels =
      `has a logger's level, not a plan, under "level" in ${this.#loggerLevels} events. ` +
      "Name the plan's key under keys in the rules, and try them with sparkify run --dry-run."
    return [...(isRounded ? [times] : []), ...(this.#loggerLevels > 0 ? [levels] : [])]
  }

  /** The cells that only plays keep, and that other events filled. If those should be plays, a rule is the remedy. */
  droppedCells(): number[] {
    const { withSong, withArtist } = this.#others
    const { song_title, artist_name } = this.#cells
    return this.noPlays()
      ? []
      : [...(withSong > 0 ? [song_title] : []), ...(withArtist > 0 ? [artist_name] : [])]
  }

  #noteTime(time: number): void {
    this.#firstTime ||= time
    this.#timesDiffer ||= time !== this.#firstTime
    for (let rest = time; rest !== 0; ) [this.#step, rest] = [rest, this.#step % rest]
  }

  #notePlay(has: number, lacks: number, object: TopObject, plan: Plan): void {
    this.#plays++
    this.#having[has] = (this.#having[has] as number) + 1
    this.#lacking[lacks] = (this.#lacking[lacks] as number) + 1
    if (plan.foreign.length === 0) return
    if (this.#watched?.plan !== plan) this.#watched = { plan, keys: this.#watch(object, plan) }
    const { keys } = this.#watched
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i]
      // Most keys are soon seen beside every column, and then their values tell nothing more.
      if (!key || ((has | lacks) & ~key.beside) === 0 || isEmpty(object.valueAt(plan.foreign[i] as number)))
        continue
      key.beside |= has
      key.instead = key.instead.map((plays, column) => plays + ((lacks >> column) & 1))
    }
  }

  #watch({ keys }: TopObject, { foreign }: Plan): (OtherKey | undefined)[] {
    return foreign.map((index) => {
      const name = keys[index] as string
      const isNew = !this.#otherKeys.has(name) && name.length <= MAX_KEY_LENGTH
      if (isNew && this.#otherKeys.size < MAX_WATCHED_KEYS) {
        this.#otherKeys.set(excerpt(name, MAX_KEY_LENGTH), { beside: 0, instead: [0, 0, 0] })
      }
      return this.#otherKeys.get(name)
    })
  }

  #seekSong(object: TopObject, { foreign }: Plan): void {
    const holder = foreign.find((index) => this.#holdsSong(object.valueAt(index), SEARCH_DEPTH))
    if (holder === undefined) return
    this.#others.withSongInside++
    this.#songHolder ||= excerpt(object.keys[holder] as string, MAX_KEY_LENGTH)
  }

  #holdsSong(given: unknown, depth: number): boolean {
    const value = depth > 0 ? contentOf(given) : null
    if (Array.isArray(value)) return value.some((element) => this.#holdsSong(element, depth - 1))
    if (!(value instanceof JsonObject)) return false
    return value.keys.some((key, i) =>
      this.#cleaner.fields.cellsOf(key).includes(this.#cells.song_title)
        ? !isEmpty(value.values[i])
        : this.#holdsSong(value.values[i], depth - 1),
    )
  }
}

function isEmpty(value: unknown): boolean {
  return (untyped(value) ?? '') === ''
}
