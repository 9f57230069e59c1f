import { generate } from '../../../cli/generate/generate.ts'
import type { GenerateOptions } from '../../../cli/generate/options.ts'
import { groupBy } from '../../../shared/collections.ts'
import { MemoryStore } from '../../support/memory-store.ts'

export interface SongRecord {
  song_id: string
  title: string | number
  duration: number
  year: number
  artist_id: string
  artist_name: string
  artist_location: string
  artist_latitude: number | null
}

export interface LogRecord {
  ts: number
  userId: string
  sessionId: number
  itemInSession: number
  page: string
  auth: string
  level: string
  song: string | null
  artist: string | null
  length: number | null
  registration: number | null
}

const SMALL = { events: 500, songs: 50, users: 10, days: 3, seed: 1, songsPerFile: 1, start: '2018-11-01' }

/** Runs the generator, and reads back what it wrote. */
export async function generated(options: Partial<GenerateOptions> = {}) {
  const store = new MemoryStore()
  const summary = await generate(store, { ...SMALL, ...options })
  const songFiles = await readFiles<SongRecord>(store, 'song_data/')
  const logFiles = await readFiles<LogRecord>(store, 'log_data/')
  const songs = songFiles.flatMap(({ records }) => records)
  const events = logFiles.flatMap(({ records }) => records)
  return {
    summary,
    songFiles,
    logFiles,
    songs,
    events,
    plays: events.filter(({ page }) => page === 'NextSong'),
  }
}

async function readFiles<T>(store: MemoryStore, prefix: string) {
  const files: { key: string; text: string; records: T[] }[] = []
  for await (const { key } of store.list(prefix)) {
    const text = new TextDecoder().decode((await store.get(key))?.bytes)
    files.push({
      key,
      text,
      records: text
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line)),
    })
  }
  return files
}

/** Largest group first. */
export function groups<T>(items: readonly T[], keyOf: (item: T) => unknown) {
  return [...groupBy(items, keyOf).values()].sort((a, b) => b.length - a.length)
}

export function neighbours<T>(items: readonly T[]) {
  return items.slice(1).map((item, index) => [items[index] as T, item] as const)
}

export function share<T>(items: readonly T[], test: (item: T) => unknown) {
  return items.filter(test).length / items.length
}
