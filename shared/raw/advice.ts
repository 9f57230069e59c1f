import { posix, sep } from 'node:path'
import { shellWord } from '../shell.ts'
import { isS3Url } from '../storage/store.ts'
import { RAW_KINDS, type RawKind } from '../tables/records.ts'
import { DEFAULT_FOLDERS, type RawFolders } from './folders.ts'

/** Who reads the advice: someone who types a command, or someone who deploys a stack. */
export type Host = 'command' | 'stack'

/** What a survey saw in the raw root, as keys. */
export interface Sightings {
  strayFolders: string[]
  /** At or below the stray folders, with names that speak of songs or logs. */
  namedFolders: string[]
  looseFiles: string[]
  isEmpty: boolean
}

interface Search {
  root: string
  folders: RawFolders
  missing: readonly RawKind[]
  host: Host
}

const WORDS = { songs: /song|track|catalog|^TR[A-Z\d]{16}\b/i, logs: /(?<!cata|b)log|event|activit/i }
const FLAGS = { songs: '--song-prefix', logs: '--log-prefix' }
const SETTINGS = { songs: 'songPrefixes', logs: 'logPrefixes' }
const ARCHIVE = /\.(zip|7z|rar|tgz|tar(\.\w+)?)$/i
const DOCUMENT = /\.(md|pdf|html|ipynb|py|sh|sql|cfg|toml|ya?ml)$|(^|\/)(readme|license)[^/]*$/i
const MAX_EXAMPLES = 3

/** Says what was not found, and then, a line for each, what to try. */
export function adviseOn(seen: Sightings, search: Search): string {
  const otherRoot = search.missing.length === RAW_KINDS.length && !seen.isEmpty && adviseOnRoot(seen, search)
  const advice = otherRoot
    ? [otherRoot]
    : [
        ...adviseOnFolders(seen, search),
        ...adviseOnArchives(seen, search),
        ...adviseOnLooseFiles(seen, search),
      ]
  if (seen.isEmpty) advice.push(adviseOnEmptyRoot(search.root))
  return [describeMissing(search), ...advice].join('\n')
}

/** What the last part of a key says that it holds, if it speaks of one kind only. */
export function kindByName(key: string, folders: RawFolders): RawKind | null {
  const configured = RAW_KINDS.find((kind) =>
    folders[kind].some((prefix) => `/${key}`.endsWith(`/${prefix}`)),
  )
  const [kind, other] = RAW_KINDS.filter((kind) => WORDS[kind].test(posix.basename(key)))
  return configured ?? (other ? null : (kind ?? null))
}

function describeMissing({ root, folders, missing }: Search): string {
  const expected = missing.map((kind) => `${kind} under ${folders[kind].join(' or ')}`).join(', and ')
  return `Found no ${missing.length === 1 ? missing[0] : 'raw files'} in ${root}. Expected ${expected}.`
}

function adviseOnEmptyRoot(root: string): string {
  if (ARCHIVE.test(root)) return 'The raw root must be a folder. Unpack the archive, and give its folder.'
  if (/\.(jsonl?|ndjson|gz)$/i.test(root)) return 'The raw root must be a folder, not one file.'
  return 'Nothing is there. Check the path, or add the files.'
}

/** The raw folders are there under their own names, but further down or further up. */
function adviseOnRoot({ namedFolders }: Sightings, { root, folders, host }: Search): string | null {
  const useRoot = (location: string): string => {
    if (host === 'command') return `Give that as the raw root: sparkify run ${shellWord(location)} ...`
    const prefix = location.split('/').slice(3).join('/')
    return prefix
      ? `Set rawPrefix to ${shellWord(`${prefix}/`)}, and deploy.`
      : 'Unset rawPrefix, and deploy.'
  }
  const prefixes = [...folders.songs, ...folders.logs]
  const above = (key: string): string[] =>
    prefixes.filter((prefix) => key.endsWith(`/${prefix}`)).map((prefix) => key.slice(0, -prefix.length))

  const [lower] = namedFolders.flatMap(above)
  // A new root is no help if the songs and the logs lie in different places.
  const kindsIn = (keys: string[]): number => new Set(keys.map((key) => kindByName(key, folders))).size
  if (lower && kindsIn(namedFolders.filter((key) => above(key).includes(lower))) === kindsIn(namedFolders)) {
    return `The data lies further down, in ${lower}. ${useRoot(pathTo(root, lower))}`
  }
  const path = `${root.replaceAll(sep, '/')}/`
  const start = isS3Url(root) ? path.indexOf('/', 's3://'.length) : 0
  for (const prefix of lower ? [] : prefixes) {
    const end = path.lastIndexOf(`/${prefix}`)
    if (end < start) continue
    const parent = root.slice(0, end) || '/'
    return `That is inside ${prefix}, which lies in ${parent}. ${useRoot(parent)}`
  }
  return null
}

function adviseOnFolders({ strayFolders, namedFolders }: Sightings, search: Search): string[] {
  const { folders, missing, host } = search
  const usePrefixes = (kind: RawKind, keys: string[]): string => {
    const names = keys.map((key) => key.slice(0, -1))
    if (host === 'stack') return `set ${SETTINGS[kind]} to ${shellWord(names.join(','))}, and deploy.`
    return `add: ${names.map((name) => `${FLAGS[kind]} ${shellWord(name)}`).join(' ')}`
  }
  const unnamed = strayFolders.filter((stray) => !namedFolders.some((key) => key.startsWith(stray)))
  return missing.flatMap((kind) => {
    const named = namedFolders.filter((key) => kindByName(key, folders) === kind).slice(0, MAX_EXAMPLES)
    if (named.length > 0) return `If the ${kind} are in ${named.join(' and ')}, ${usePrefixes(kind, named)}`
    const [first] = unnamed
    if (!first) return []
    return `There are files in ${examples(unnamed)}. If the ${kind} are in ${first}, ${usePrefixes(kind, [first])}`
  })
}

function adviseOnArchives({ looseFiles }: Sightings, search: Search): string[] {
  const { root, folders } = search
  const archives = looseFiles.filter((key) => ARCHIVE.test(key) && mayBeMissing(key, search))
  return archives.slice(0, MAX_EXAMPLES).map((key) => {
    // A raw folder is read at any depth, so it does not matter what folders the archive brings.
    const kind = kindByName(key, folders)
    const target = pathTo(root, kind ? homeOf(kind, folders) : '')
    const [from, to] = [pathTo(root, key), target].map(shellWord)
    if (isS3Url(root) || /\.(7z|rar)$/i.test(key)) return `${key} is an archive. Unpack it into ${target}.`
    const command = /\.zip$/i.test(key) ? `unzip ${from} -d ${to}` : `tar -xf ${from} -C ${to}`
    return `${key} is an archive. Unpack it: mkdir -p ${to} && ${command}`
  })
}

function adviseOnLooseFiles({ looseFiles }: Sightings, search: Search): string[] {
  const { root, folders, missing } = search
  const files = looseFiles.filter(
    (key) => !ARCHIVE.test(key) && !DOCUMENT.test(key) && mayBeMissing(key, search),
  )
  if (files.length === 0) return []
  const kinds = missing.filter((kind) => files.some((key) => (kindByName(key, folders) ?? kind) === kind))
  const moves = kinds.map((kind) => `${kind} into ${pathTo(root, homeOf(kind, folders))}/`).join(', and ')
  return [`Files outside the raw folders are not read: ${examples(files)}. Move ${moves}.`]
}

function mayBeMissing(key: string, { folders, missing }: Search): boolean {
  const kind = kindByName(key, folders)
  return kind === null || missing.includes(kind)
}

function homeOf(kind: RawKind, folders: RawFolders): string {
  return folders[kind][0] ?? DEFAULT_FOLDERS[kind][0] ?? ''
}

function pathTo(root: string, key: string): string {
  return `${root}/${key}`.replace(/\/$/, '')
}

function examples(keys: readonly string[]): string {
  return keys.slice(0, MAX_EXAMPLES).join(', ') + (keys.length > MAX_EXAMPLES ? ' and more' : '')
}
