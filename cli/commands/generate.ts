import { PipelineError } from '../../shared/errors.ts'
import { DEFAULT_FOLDERS, hasRawFiles } from '../../shared/raw/folders.ts'
import { openStore } from '../../shared/storage/open.ts'
import { generate } from '../generate/generate.ts'
import type { GenerateOptions } from '../generate/options.ts'
import { count } from '../output/text.ts'

export async function generateCommand(
  location: string,
  { force, ...options }: GenerateOptions & { force?: boolean },
): Promise<void> {
  const store = await openStore(location)
  // Generated files have the names of real ones.
  if (!force && (await hasRawFiles(store, DEFAULT_FOLDERS))) {
    throw new PipelineError(`${store.location} already holds raw files. Use an empty folder, or add --force.`)
  }
  const { songs, songFiles, events, plays, logFiles } = await generate(store, options)
  console.log(
    `Wrote ${count(songs, 'song')} in ${count(songFiles, 'file')}, and ${count(events, 'event')} ` +
      `(${count(plays, 'play')}) in ${count(logFiles, 'file')}, to ${location}`,
  )
}
