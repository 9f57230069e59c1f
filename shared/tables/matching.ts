import {
  at,
  type Columns,
  compareTexts,
  countRows,
  rowsWhere,
  type Selection,
  type Texts,
  takeRows,
  textAt,
  textsOf,
  withoutUnusedTexts,
} from '../columns/columns.ts'
import { hash32 } from '../columns/hash.ts'
import { omit, pick, required } from '../columns/schema.ts'
import { NO_ROW, TextIndex } from '../columns/text-index.ts'
import { EVENT, SONG, type StagedSongs } from './records.ts'

const EXACT_WITHIN_SECONDS = 0.01

/** All that matching needs to know of the catalog. */
export const MATCH_INDEX = {
  match_key: required('text'),
  ...pick(SONG, 'song_id', 'artist_id', 'duration'),
}

/** All that it needs to know of a play. */
export const PLAYED = pick(EVENT, 'song_title', 'artist_name', 'duration')

/** The hashes of some match keys: what a slice played, or what changed in the catalog. */
export const KEY_HASHES = { hash: required('int32') }

export type Candidates = Columns<typeof MATCH_INDEX>
type Played = Columns<typeof PLAYED>
export type Matches = Record<'song_id' | 'artist_id' | 'match_type', Texts>

export interface MatchIndex {
  songs: Candidates
  byKey: TextIndex
}

const MATCH_TYPES = textsOf([null, 'exact', 'title_artist'])

/** Any run of white space but a single plain space, which is left alone since most texts have only those. */
const ODD_SPACE = /\s{2,}|[^\S ]/g

function matchKey(title: string, artistName: string): string {
  return `${title}\0${artistName}`.toLowerCase().replace(ODD_SPACE, ' ')
}

export function candidatesOf(songs: StagedSongs): Candidates {
  const rows = rowsWhere(songs, (row) => textAt(songs.artist_name, row) !== null)
  const keys = rows.map((row) =>
    matchKey(textAt(songs.title, row) as string, textAt(songs.artist_name, row) as string),
  )
  return { match_key: textsOf([null, ...keys]), ...takeRows(omit(MATCH_INDEX, 'match_key'), songs, rows) }
}

/** The hashes of the keys that some events ask for. */
export function keysPlayed({ song_title, artist_name }: Omit<Played, 'duration'>): number[] {
  const named = rowsWhere(
    { song_title },
    (row) => song_title.codes[row] !== 0 && artist_name.codes[row] !== 0,
  )
  return named.map((row) =>
    hash32(matchKey(textAt(song_title, row) as string, textAt(artist_name, row) as string)),
  )
}

/** Those whose keys have one of these hashes. */
export function candidatesFor(songs: Candidates, hashes: ReadonlySet<number>): Candidates {
  const rows = rowsWhere(songs, (row) => hashes.has(hash32(textAt(songs.match_key, row) as string)))
  return withoutUnusedTexts(MATCH_INDEX, takeRows(MATCH_INDEX, songs, rows))
}

export function bucketOf(hash: number, buckets: number): number {
  return (hash >>> 16) % buckets
}

export function cutIntoBuckets(songs: Candidates, buckets: number): Candidates[] {
  const rows = Array.from({ length: buckets }, (): number[] => [])
  for (const row of rowsWhere(songs))
    rows[bucketOf(hash32(textAt(songs.match_key, row) as string), buckets)]?.push(row)
  return rows.map((own) => takeRows(MATCH_INDEX, songs, own))
}

export function indexCandidates(songs: Candidates): MatchIndex {
  return { songs, byKey: new TextIndex(songs.match_key) }
}

/** Also answers with the hashes of the keys that the plays asked for, found or not. */
export function matchPlays(played: Played, index: MatchIndex): { matches: Matches; playedKeys: number[] } {
  const { song_title: titles, artist_name: artists, duration } = played
  const blank = (texts: Texts): Texts => texts.withCodes(new Int32Array(duration.length))
  const { song_id, artist_id } = index.songs
  const matches = { song_id: blank(song_id), artist_id: blank(artist_id), match_type: blank(MATCH_TYPES) }
  const playedKeys: number[] = []
  // Popular songs come up again and again, and making a key costs more than all the rest.
  const lastArtist = new Int32Array(titles.values.length)
  const lastCandidate = new Int32Array(titles.values.length)

  for (let play = 0; play < duration.length; play++) {
    const title = at(titles.codes, play)
    const artist = at(artists.codes, play)
    if (title === 0 || artist === 0) continue
    if (lastArtist[title] !== artist) {
      const key = matchKey(titles.values[title] as string, artists.values[artist] as string)
      const hash = hash32(key)
      playedKeys.push(hash)
      lastArtist[title] = artist
      lastCandidate[title] = index.byKey.find(key, hash)
    }
    if (lastCandidate[title] === NO_ROW) continue
    const song = closest(index, at(lastCandidate, title), at(duration, play))
    matches.song_id.codes[play] = at(song_id.codes, song)
    matches.artist_id.codes[play] = at(artist_id.codes, song)
    matches.match_type.codes[play] = gap(index, song, at(duration, play)) < EXACT_WITHIN_SECONDS ? 1 : 2
  }
  return { matches, playedKeys }
}

function closest(index: MatchIndex, last: number, duration: number): number {
  let best = last
  for (let song = index.byKey.previous(last); song !== NO_ROW; song = index.byKey.previous(song)) {
    const order =
      gap(index, song, duration) - gap(index, best, duration) || compareTexts(index.songs.song_id, song, best)
    if (order < 0) best = song
  }
  return best
}

/** As wide as can be if either duration is unknown. */
function gap({ songs }: MatchIndex, song: number, duration: number): number {
  const seconds = Math.abs(at(songs.duration, song) - duration)
  return Number.isNaN(seconds) ? Number.MAX_VALUE : seconds
}

/** The hashes of the keys whose plays could match differently under the new catalog. */
export function changedKeys(before: Candidates, after: Candidates): number[] {
  const earlier = new TextIndex(before.song_id)
  const isKept = new Uint8Array(countRows(before))
  const added = rowsWhere(after, (row) => {
    const old = earlier.find(textAt(after.song_id, row) as string)
    if (old === NO_ROW || !isSameCandidate(before, old, after, row)) return true
    isKept[old] = 1
    return false
  })
  const removed = rowsWhere(before, (row) => !isKept[row])
  const hashesOf = ({ match_key }: Candidates, rows: Selection): number[] =>
    rows.map((row) => hash32(textAt(match_key, row) as string))
  return hashesOf(after, added).concat(hashesOf(before, removed))
}

function isSameCandidate(a: Candidates, rowOfA: number, b: Candidates, rowOfB: number): boolean {
  return (
    textAt(a.match_key, rowOfA) === textAt(b.match_key, rowOfB) &&
    textAt(a.artist_id, rowOfA) === textAt(b.artist_id, rowOfB) &&
    Object.is(a.duration[rowOfA], b.duration[rowOfB])
  )
}

/** A collision only rebuilds a slice needlessly, and the identical result is not written. */
export function keyHashes(hashes: readonly number[]): Columns<typeof KEY_HASHES> {
  const sorted = new Int32Array(hashes).sort()
  return { hash: new Float64Array(sorted.filter((hash, i) => hash !== sorted[i - 1])) }
}
