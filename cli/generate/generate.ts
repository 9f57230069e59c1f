import { pMapIterable } from 'p-map'
import { REQUESTS_IN_FLIGHT } from '../../shared/concurrency.ts'
import type { Store } from '../../shared/storage/store.ts'
import { logFiles } from './log-files.ts'
import { checkOptions, type GenerateOptions } from './options.ts'
import type { RawFile } from './raw-file.ts'
import { songFiles } from './song-files.ts'
import { Traffic } from './traffic.ts'

export interface Generated {
  songFiles: number
  logFiles: number
  songs: number
  events: number
  plays: number
}

/** Writes a catalog and the logs of people listening. The same options always give the same bytes. */
export async function generate(store: Store, options: GenerateOptions): Promise<Generated> {
  checkOptions(options)
  const written = { songFiles: 0, logFiles: 0, songs: options.songs, events: options.events, plays: 0 }

  const write = ({ key, bytes }: RawFile): Promise<string> => store.put(key, bytes)
  for await (const _ of pMapIterable(songFiles(options), write, { concurrency: REQUESTS_IN_FLIGHT })) {
    written.songFiles++
  }
  for (const file of logFiles(new Traffic(options).events())) {
    await write(file)
    written.logFiles++
    written.plays += file.plays
  }
  return written
}
