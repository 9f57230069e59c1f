import type { AnyColumns, Columns, Numbers, Selection } from '../columns/columns.ts'
import { type Formula, type NotNull, notNull, type RawField, type TableSchema } from './column.ts'
import type { NumberedEvents } from './event-ids.ts'
import type { Matches } from './matching.ts'
import type { SONG, StagedEvents, StagedSongs, UserSummary } from './records.ts'

// A table's description is a contract. Its kind says what `build` is given, and which key it must have. Whatever
// keeps to that is right however days are cut into slices, and users and artists into shards. Its files, audit,
// Iceberg table, Glue table and warehouse tables follow from it.

/** Distinct events in the order of their ids. `rows` are their places among the staged events. */
export interface Events extends NumberedEvents {
  events: StagedEvents
}

export interface Plays extends Events {
  matches: Matches
}

/** What one slice gives its tables. */
export interface SliceRows {
  plays: Plays
  others: Events
  /** The first play of each instant. */
  instants: { day: string; rows: Selection; instants: Numbers }
}

/** All songs of some artists, in the order of the songs' ids. */
export interface Catalog {
  songs: StagedSongs
  /** Each artist's rows, in the order of the artists' ids. */
  byArtist: readonly Selection[]
}

/** The columns that are neither copied nor derived, which `build` must fill. It may fill copied ones too. */
type Built<S extends TableSchema> = Partial<Columns<S>> & {
  [Name in keyof S as S[Name] extends { from: RawField } | { formula: Formula }
    ? never
    : Name]: Columns<S>[Name]
}

/** Also the rows of its input that the copied and derived columns come from, one for each row of the table. */
interface Chosen<S extends TableSchema> {
  rows: Selection
  columns: Built<S>
}

type NameOf<S, Column = unknown> = { [Name in keyof S]: S[Name] extends Column ? Name : never }[keyof S] &
  string

/** What a warehouse column can take from a timestamp, besides the timestamp itself. */
export type Derivation = 'epochText' | 'timeOfDay' | 'year' | 'month'

interface Description<S extends TableSchema, Referable> {
  comment: string
  /** New columns go at the end, because a column's place is its permanent field id. */
  columns: S
  /** Raise it whenever `build` would give other rows. Every lake then builds this table again. */
  version?: number
  /** Columns that hold another table's key, which has the same name there. The audit checks them. */
  references?: { [Name in NameOf<NoInfer<S>>]?: { kind: Referable; key: readonly [Name] } }
  warehouse: {
    name: string
    /** Its first columns, by the lake columns that fill them. All other lake columns follow, in upper case. */
    firstColumns?: Record<
      string,
      NameOf<NoInfer<S>> | readonly [NameOf<NoInfer<S>, { type: 'timestamp' }>, Derivation]
    >
  }
}

type Timed = TableSchema & { start_time: NotNull<'timestamp'> }
type OfUser = TableSchema & { user_id: NotNull<'text'> }
type OfArtist = TableSchema & { artist_id: NotNull<'text'> }
type OfSong = OfArtist & Pick<typeof SONG, 'song_id' | 'artist_id' | 'year'>

export const START_TIME = notNull('timestamp', 'When it happened, in UTC')

/** A row for each play, for each other event, or for each instant at which a play started. */
export function eventTable<S extends Timed, Of extends keyof SliceRows>(
  description: EventDescription<S, Of>,
): EventDescription<S, Of> & { kind: 'event' } {
  return { ...description, kind: 'event' }
}

export interface EventDescription<S extends TableSchema, Of extends keyof SliceRows>
  extends Description<S, 'user' | 'song' | (Of extends 'plays' ? 'event' : never)> {
  of: Of
  key: readonly [Of extends 'instants' ? 'start_time' : NameOf<NoInfer<S>, { type: 'id' }>]
  takesOwnFields?: true
  build(rows: SliceRows[Of]): Built<NoInfer<S>>
}

/**
 * A row for each day and key. `build` gives a row for each event that counts, and `combine` says how the rows of one
 * key become one, within a slice and across slices alike. `start_time` is the day's midnight.
 */
export function dayTable<S extends Timed, const Key extends readonly ['start_time', ...NameOf<S>[]]>(
  description: DayDescription<S, Key>,
): DayDescription<S, Key> & { kind: 'day' } {
  return { ...description, kind: 'day' }
}

/** Only whole numbers add up to the same in any order. */
type Combination<Type> = Type extends 'int64'
  ? 'sum' | 'min' | 'max'
  : Type extends 'text' | 'id'
    ? never
    : 'min' | 'max'

export interface DayDescription<S extends TableSchema, Key extends readonly string[]>
  extends Description<S, 'user' | 'song'> {
  key: Key
  combine: NoInfer<{ [Name in Exclude<keyof S, Key[number]>]: Combination<S[Name]['type']> }>
  build(slice: SliceRows): Chosen<Omit<NoInfer<S>, 'start_time'>>
}

/** Rows that each belong to one user, from all that is known of some users. */
export function userTable<S extends OfUser, const Key extends readonly ['user_id', ...NameOf<S>[]]>(
  description: UserDescription<S, Key>,
): UserDescription<S, Key> & { kind: 'user' } {
  return { ...description, kind: 'user' }
}

export interface UserDescription<S extends TableSchema, Key> extends Description<S, 'user'> {
  key: Key
  build(summary: UserSummary): Chosen<NoInfer<S>>
}

/** Rows that each belong to one artist, from all songs of some artists. */
export function artistTable<S extends OfArtist, const Key extends readonly ['artist_id', ...NameOf<S>[]]>(
  description: ArtistDescription<S, Key>,
): ArtistDescription<S, Key> & { kind: 'artist' } {
  return { ...description, kind: 'artist' }
}

export interface ArtistDescription<S extends TableSchema, Key> extends Description<S, 'artist'> {
  key: Key
  build(catalog: Catalog): Chosen<NoInfer<S>>
}

/** A row for each song. It has a file for each year, and is published in the lake's songs layout. */
export function songTable<S extends OfSong>(
  description: SongDescription<S>,
): SongDescription<S> & { kind: 'song' } {
  return { ...description, kind: 'song' }
}

export interface SongDescription<S extends TableSchema> extends Description<S, 'artist'> {
  key: readonly ['song_id']
  takesOwnFields?: true
  build(songs: StagedSongs, rows: Selection): Built<NoInfer<S>>
}

/** A description of any columns, as the steps see it. */
export type Table = Omit<Description<TableSchema, Kind>, 'references'> & {
  key: readonly string[]
  takesOwnFields?: true
  references?: Record<string, object>
} & (
    | { kind: 'event'; of: keyof SliceRows; build(rows: SliceRows[keyof SliceRows]): Partial<AnyColumns> }
    | { kind: 'day'; combine: Record<string, Combination<'int64'>>; build(slice: SliceRows): AnyChosen }
    | { kind: 'user'; build(summary: UserSummary): AnyChosen }
    | { kind: 'artist'; build(catalog: Catalog): AnyChosen }
    | { kind: 'song'; build(songs: StagedSongs, rows: Selection): Partial<AnyColumns> }
  )

export type Kind = 'event' | 'day' | 'user' | 'artist' | 'song'

export interface AnyChosen {
  rows: Selection
  columns: Partial<AnyColumns>
}
