import { compareBytes } from '../order.ts'
import { at, type Columns } from './columns.ts'
import { hash32 } from './hash.ts'
import { pick, type RowOf, required } from './schema.ts'
import { type Row, TABLES } from './tables.ts'

const EXACT_WITHIN_SECONDS = 0.01

/** All that matching needs to know of the catalog. */
export const MATCH_INDEX = {
  match_key: required('text'),
  ...pick(TABLES.songs, 'song_id', 'artist_id', 'duration'),
}

/** The hashes of some match keys: what a slice played, or what changed in the catalog. */
export const KEY_HASHES = { hash: required('int32') }

export type Candidate = RowOf<typeof MATCH_INDEX>
type Played = Pick<Columns<typeof TABLES.songplays>, 'song_title' | 'artist_name' | 'duration'>
type Matches = Pick<Columns<typeof TABLES.songplays>, 'song_id' | 'artist_id' | 'match_type'>

/** The catalog's candidates, with those that share a key linked in a chain. */
export interface MatchIndex {
  songs: Columns<typeof MATCH_INDEX>
  firstWithKey: ReadonlyMap<string, number>
  nextWithKey: Int32Array
}

const NONE = -1

function matchKey(title: string, artistName: string): string {
  return `${title}\0${artistName}`.toLowerCase()
}

export function candidatesOf(songs: readonly Row<'songs'>[]): Candidate[] {
  return songs.flatMap(({ title, artist_name, song_id, artist_id, duration }) =>
    artist_name === null ? [] : { match_key: matchKey(title, artist_name), song_id, artist_id, duration },
  )
}

export function indexCandidates(songs: Columns<typeof MATCH_INDEX>): MatchIndex {
  const firstWithKey = new Map<string, number>()
  const nextWithKey = new Int32Array(songs.match_key.length)
  for (let song = 0; song < nextWithKey.length; song++) {
    const key = at(songs.match_key, song)
    nextWithKey[song] = firstWithKey.get(key) ?? NONE
    firstWithKey.set(key, song)
  }
  return { songs, firstWithKey, nextWithKey }
}

/** Also answers with the keys that the plays asked for, found or not. */
export function matchPlays(played: Played, index: MatchIndex): { matches: Matches; playedKeys: Set<string> } {
  const blank = (): (string | null)[] => new Array(played.duration.length).fill(null)
  const matches = { song_id: blank(), artist_id: blank(), match_type: blank() }
  const playedKeys = new Set<string>()
  // Popular songs come up again and again, and making a key costs more than all the rest.
  const lastByTitle = new Map<string, { artistName: string; first: number }>()

  for (let play = 0; play < played.duration.length; play++) {
    const title = at(played.song_title, play)
    const artistName = at(played.artist_name, play)
    if (title === null || artistName === null) continue
    let last = lastByTitle.get(title)
    if (last?.artistName !== artistName) {
      const key = matchKey(title, artistName)
      playedKeys.add(key)
      last = { artistName, first: index.firstWithKey.get(key) ?? NONE }
      lastByTitle.set(title, last)
    }
    if (last.first === NONE) continue
    const duration = at(played.duration, play)
    const song = closest(index, last.first, duration)
    matches.song_id[play] = at(index.songs.song_id, song)
    matches.artist_id[play] = at(index.songs.artist_id, song)
    matches.match_type[play] = gap(index, song, duration) < EXACT_WITHIN_SECONDS ? 'exact' : 'title_artist'
  }
  return { matches, playedKeys }
}

function closest(index: MatchIndex, first: number, duration: number | null): number {
  const ids = index.songs.song_id
  let best = first
  for (let song = at(index.nextWithKey, first); song !== NONE; song = at(index.nextWithKey, song)) {
    const order =
      gap(index, song, duration) - gap(index, best, duration) || compareBytes(at(ids, song), at(ids, best))
    if (order < 0) best = song
  }
  return best
}

function gap({ songs }: MatchIndex, song: number, duration: number | null): number {
  const own = at(songs.duration, song)
  return duration === null || own === null ? Number.MAX_VALUE : Math.abs(own - duration)
}

/** The keys whose plays could match differently under the new catalog. */
export function changedKeys(before: readonly Candidate[], after: readonly Candidate[]): Set<string> {
  const unseen = new Map(before.map((song) => [song.song_id, song]))
  const changed = new Set<string>()
  for (const song of after) {
    const old = unseen.get(song.song_id)
    if (old && isSameCandidate(old, song)) unseen.delete(song.song_id)
    else changed.add(song.match_key)
  }
  for (const song of unseen.values()) changed.add(song.match_key)
  return changed
}

function isSameCandidate(a: Candidate, b: Candidate): boolean {
  return a.match_key === b.match_key && a.artist_id === b.artist_id && a.duration === b.duration
}

/** A collision only rebuilds a slice needlessly, and the identical result is not written. */
export function hashKeys(keys: Iterable<string>): Columns<typeof KEY_HASHES> {
  return { hash: new Int32Array([...keys].map(hash32)).sort() }
}
