import { existsSync } from 'node:fs'
import { groupBy } from '../../shared/collections.ts'
import { isTexts, rowsWhere, rowTest, type Vector } from '../../shared/columns/columns.ts'
import { optional } from '../../shared/columns/schema.ts'
import { mapInParallel } from '../../shared/concurrency.ts'
import { type Commit, daysOf, fileFindingsOf, sourcesOf } from '../../shared/lake/commit.ts'
import { readCommit } from '../../shared/lake/commits.ts'
import { cleanStoredId, readErasedUsers } from '../../shared/lake/erased-users.ts'
import { type DataFile, readFile } from '../../shared/lake/files.ts'
import { mayHideUsers, readingBasisOf } from '../../shared/lake/readings.ts'
import { readTrueHead } from '../../shared/lake/recovery.ts'
import { abandonedUserIds, exclusionsOf } from '../../shared/lake/settings.ts'
import { columnNames, decodeParquet } from '../../shared/parquet/decode.ts'
import { shellWord } from '../../shared/shell.ts'
import { oldVersionsOf } from '../../shared/steps/erase/progress.ts'
import type { Store } from '../../shared/storage/store.ts'
import { NO_OWN_FIELDS, stagedField } from '../../shared/tables/own-fields.ts'
import { foldKey } from '../../shared/values/text.ts'
import { count } from '../output/text.ts'

// Erasing goes by `userId`. This looks for the users everywhere else, so that a statement claims only what was checked.

const FILES_IN_FLIGHT = 4
const LISTED_FILES = 20
/** Left out of a path before it is searched, or user 11 would stand in every file of November. */
const DATES = /\b(19|20)\d\d([-/_.]\d\d?(?![\da-z])){1,3}|\b(year|month|day|hour)=\d+/gi
/** In a path such a number usually counts parts or hours. It is an id if the path speaks of users, or the file is theirs. */
const SMALL_NUMBER = /^\d{1,4}$/
const ABOUT_USERS = /user|member|customer|account|listener|(^|[^a-z])(u|uid|id)[^a-z]/i
/** Letters and digits. A decimal such as a version's number is one word. */
const WORD = /\d+(\.\d+)+|[\p{L}\p{N}]+/gu

type Search = (text: string) => boolean

/** The places where the users may remain, each with its remedy. */
export async function findRemnants(
  lake: Store,
  warehouse: string,
  users: readonly string[],
): Promise<string[]> {
  const commit = await readCommit(lake, (await readTrueHead(lake)).head.commit)
  const mentions = searchFor(users)
  return [
    ...(await inOwnFields(lake, commit, new Set(users), mentions)),
    ...(await inPaths(lake, commit, users)),
    ...(await inFindings(lake, commit, mentions)),
    ...(await inRules(lake, commit, mentions)),
    ...(await inWarehouse(lake, warehouse)),
    ...(await oldVersionsOf(lake)),
  ]
}

/** Finds an id as whole words, as in `/users/8/profile`, however many ids there are. */
function searchFor(users: readonly string[]): Search {
  const wordsOf = (text: string): string[] => text.match(WORD) ?? [text]
  const byFirstWord = groupBy(users.map(wordsOf), ([first]) => first)
  return (text) =>
    wordsOf(text).some((word, start, words) =>
      byFirstWord.get(word)?.some((id) => id.every((part, i) => part === words[start + i])),
    )
}

/** It reads the staged files, which hold the duplicates and the dropped fields too. */
async function inOwnFields(
  lake: Store,
  commit: Commit,
  users: ReadonlySet<string>,
  mentions: Search,
): Promise<string[]> {
  const { fields, lastFieldId } = commit.settings
  if (lastFieldId === NO_OWN_FIELDS.lastFieldId) return []
  const staged: DataFile[] = commit.catalog.flatMap(({ records }) => records)
  for await (const [, { parts }] of daysOf(lake, commit).entries())
    for (const part of parts) staged.push(part)

  const found = new Map<number, number>()
  async function search({ key }: DataFile): Promise<void> {
    const bytes = await readFile(lake, key)
    // In a dry run the users' own rows are still there.
    const isTheirs = rowTest(decodeParquet({ user_id: optional('text') }, bytes).user_id, (user) =>
      users.has(cleanStoredId(user)),
    )
    for (const name of columnNames(bytes)) {
      const field = stagedField(name)
      if (!field || field.type === 'boolean' || field.type === 'timestamp') continue
      const values = decodeParquet({ [name]: optional(field.type) }, bytes)[name] as Vector
      const holdsId = isTexts(values)
        ? rowTest(values, mentions)
        : (row: number) => users.has(String(values[row]))
      const rows = rowsWhere({ values }, (row) => holdsId(row) && !isTheirs(row)).length
      if (rows > 0) found.set(field.id, (found.get(field.id) ?? 0) + rows)
    }
  }
  await mapInParallel(staged, search, FILES_IN_FLIGHT)
  return Array.from(found, ([id, rows]) => {
    const column = fields.find((field) => field.id === id)?.column
    return column
      ? `The own field ${column} holds an id in ${count(rows, 'record')} of no user or of another. Correct their raw files, or use --drop-field ${column}`
      : `A dropped own field holds an id in ${count(rows, 'staged record')}. Erasing clears those of events, and --rebuild those of songs`
  })
}

async function inPaths(lake: Store, commit: Commit, users: readonly string[]): Promise<string[]> {
  const [anyId, tellingId] = [searchFor(users), searchFor(users.filter((user) => !SMALL_NUMBER.test(user)))]
  const files = new Set<string>()
  function note(file: string, isMostlyErased: boolean): void {
    const mentions = isMostlyErased || ABOUT_USERS.test(file) ? anyId : tellingId
    if (mentions(file.replace(DATES, '/'))) files.add(file)
  }
  for await (const [file, { read, erased = 0 }] of sourcesOf(lake, commit).entries())
    note(file, erased > read / 2)
  // A file that this very commit dropped stays in its history.
  for (const { file } of commit.changes.files) note(file, false)
  return bounded(
    [...files].map(
      (file) =>
        `The path of ${file} holds an id. Rename or remove that file, and use --forget ${shellWord(file)}`,
    ),
  )
}

async function inFindings(lake: Store, commit: Commit, mentions: Search): Promise<string[]> {
  const places: string[] = []
  for await (const [file, findings] of fileFindingsOf(lake, commit).entries()) {
    for (const { kind, message } of findings) {
      const keys = message.match(/"(?:[^"\\]|\\.)*"/g) ?? []
      const remedy = 'Correct that file, or remove it and use --forget'
      if (keys.some(mentions))
        places.push(`The finding ${kind} about ${file} names a key that holds an id. ${remedy}`)
      else if (kind !== 'unusable-value' && keys.some((key) => foldKey(key) === '"userid"')) {
        places.push(
          `${file} has events with no user (the finding ${kind}), and some may be theirs. ${remedy}`,
        )
      }
    }
  }
  return bounded(places)
}

async function inRules(lake: Store, commit: Commit, mentions: Search): Promise<string[]> {
  const { settings } = commit
  const places: string[] = []
  if (exclusionsOf(settings).flatMap(Object.values).some(mentions))
    places.push('The rules hold an id. Take it out of your rules file, and run with --rules')

  const rules = readingBasisOf(settings, await readErasedUsers(lake, commit))
  let files = 0
  if (rules.oldestList > 0)
    for await (const [, source] of sourcesOf(lake, commit).entries())
      files += Number(mayHideUsers(source, rules))
  if (files > 0) {
    const keys = abandonedUserIds(settings).flatMap(({ unwrap, keys }) =>
      keys.map((key) => [...unwrap, key].join('.')),
    )
    places.push(
      `Earlier rules found the user in ${keys.join(', ')}, which only the raw files have, and ${count(files, 'file')} ` +
        'must be read again. Use sparkify run, with --forget for any that are gone',
    )
  }
  return places
}

async function inWarehouse(lake: Store, path: string): Promise<string[]> {
  if (!existsSync(path)) return []
  const { DuckDbWarehouse } = await import('../../shared/warehouse/duckdb.ts')
  const warehouse = await DuckDbWarehouse.open(path, lake, 'READ_ONLY')
  const tables = await warehouse.foreignTables().finally(() => warehouse.close())
  return tables.map(
    (table) =>
      `The table ${table} in ${path} is not the pipeline's, and was kept as it is. Delete their rows from it`,
  )
}

function bounded(items: readonly string[]): string[] {
  const more = items.length - LISTED_FILES
  return [...items.slice(0, LISTED_FILES), ...(more > 0 ? [`${count(more)} more of that kind`] : [])]
}
