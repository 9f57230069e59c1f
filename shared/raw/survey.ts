import { DeniedError, hasCode } from '../storage/errors.ts'
import type { Store } from '../storage/store.ts'
import type { RawKind } from '../tables/records.ts'
import { adviseOn, type Host, kindByName, type Sightings } from './advice.ts'
import { isLitter, LAKE_FOLDERS, prefixesOf, type RawFolders } from './folders.ts'

export const MAX_SURVEY_REQUESTS = 100
/** For the folders that lead to a raw folder. Of any other, the first page is enough. */
const MAX_PAGES = 10
const SEARCH_DEPTH = 4

export interface Survey {
  /** What was not found, and then one line for each thing to try. */
  message: string
  /** Folders outside the raw folders that hold files, or may: one that could not be looked through counts. */
  strayFolders: string[]
  /** The raw root holds nothing but litter, and perhaps a lake. */
  isEmpty: boolean
}

/** For a run that found no songs or no logs: looks at what the raw root holds instead, and says what to do. */
export async function surveyRawRoot(
  raw: Store,
  folders: RawFolders,
  missing: readonly RawKind[],
  host: Host,
): Promise<Survey> {
  const explorer = new Explorer(raw)
  const prefixes = prefixesOf(folders)
  const seen: Sightings = { strayFolders: [], namedFolders: [], looseFiles: [], isEmpty: false }
  const crowded: string[] = []
  let isComplete = true

  const parents = new Set(prefixes.flatMap(parentsOf))
  const others: string[] = []
  for (const parent of parents) {
    const contents = await explorer.look(parent, MAX_PAGES)
    isComplete &&= contents.isComplete
    seen.looseFiles.push(...contents.files)
    if (parent !== '' && contents.files.length > 0) crowded.push(parent)
    others.push(...contents.folders.filter((folder) => !parents.has(folder) && !prefixes.includes(folder)))
  }
  for (const folder of others) if (await explorer.mayHoldFiles(folder)) seen.strayFolders.push(folder)
  seen.namedFolders = await findNamedFolders(explorer, seen.strayFolders, folders)
  seen.isEmpty = isComplete && missing.length === 2 && seen.strayFolders.length + seen.looseFiles.length === 0

  return {
    message: adviseOn(seen, { root: raw.location, folders, missing, host }),
    strayFolders: [...crowded, ...seen.strayFolders],
    isEmpty: seen.isEmpty,
  }
}

/** For `a/b/`, the root and `a/`. */
function parentsOf(prefix: string): string[] {
  return ['', ...[...prefix.matchAll(/\/(?!$)/g)].map(({ index }) => prefix.slice(0, index + 1))]
}

/** The folders whose names speak of songs or logs, nearest first. */
async function findNamedFolders(explorer: Explorer, start: string[], folders: RawFolders): Promise<string[]> {
  const found: string[] = []
  let level = start
  for (let depth = 1; depth <= SEARCH_DEPTH; depth++) {
    const below: string[] = []
    for (const folder of level) {
      const inner = (await explorer.look(folder)).folders
      // In `music-logs/song_data/`, the inner name is the one to go by.
      const isNamed = kindByName(folder, folders) && !inner.some((name) => kindByName(name, folders))
      if (!isNamed) below.push(...inner)
      else if (await explorer.mayHoldFiles(folder)) found.push(folder)
    }
    level = below
  }
  return found
}

/** What lies directly in a folder, as keys, without litter and without a lake's own files. */
interface Contents {
  files: string[]
  folders: string[]
  isComplete: boolean
}

/** Looks into each folder once, until its requests are used up. */
class Explorer {
  readonly #raw: Store
  readonly #seen = new Map<string, Contents>()
  #requestsLeft = MAX_SURVEY_REQUESTS

  constructor(raw: Store) {
    this.#raw = raw
  }

  async look(folder: string, pages = 1): Promise<Contents> {
    const contents = this.#seen.get(folder) ?? (await this.#list(folder, pages))
    this.#seen.set(folder, contents)
    return contents
  }

  async mayHoldFiles(folder: string): Promise<boolean> {
    const { files, folders, isComplete } = await this.look(folder)
    if (files.length > 0 || !isComplete) return true
    for (const inner of folders) if (await this.mayHoldFiles(inner)) return true
    return false
  }

  async #list(folder: string, pages: number): Promise<Contents> {
    let names: string[] = []
    let next: string | undefined
    let isComplete = false
    for (let page = 0; page < pages && !isComplete && this.#requestsLeft > 0; page++) {
      this.#requestsLeft--
      const listed = await this.#raw.listFolder(folder, next).catch(nullIfDenied)
      if (!listed) break
      names = names.concat(listed.names)
      next = listed.next
      isComplete = next === undefined
    }
    // A lake may share the raw root itself, so there only its own folders are left out.
    if (names.includes('head.json')) names = folder === '' ? names.filter((name) => !isOfLake(name)) : []
    const keys = names.filter((name) => !isLitter(name.replace(/\/$/, '/file'))).map((name) => folder + name)
    return {
      files: keys.filter((key) => !key.endsWith('/')),
      folders: keys.filter((key) => key.endsWith('/')),
      isComplete,
    }
  }
}

function isOfLake(name: string): boolean {
  return name === 'head.json' || name.includes('.duckdb') || LAKE_FOLDERS.includes(name)
}

function nullIfDenied(error: unknown): null {
  if (error instanceof DeniedError || hasCode(error, 'EACCES', 'EPERM')) return null
  throw error
}
