import { isDay } from '../../shared/calendar.ts'
import { UsageError } from '../../shared/errors.ts'
import { isJsonObject } from '../../shared/json.ts'
import { cleanUserIds } from '../../shared/lake/erased-users.ts'
import type { SettingChanges } from '../../shared/lake/settings.ts'
import { MAX_FORGET_LENGTH } from '../../shared/steps/lost-files.ts'
import type { RunRequest } from '../../shared/steps/run.ts'
import { fieldsIn } from '../../shared/tables/own-fields.ts'

/** The input of a run that the pipeline starts for itself, under the key `uploads`. */
export interface Uploads {
  /** The execution waits until this ISO 8601 instant. */
  until: string
  /** For a successor, the id of the backlog that it was started for. */
  backlog?: string
}

export interface Input {
  request: RunRequest
  /** The users to erase. They must go no further than the list, and into no log. */
  erase: string[]
  /** `null` for a run that a person or the schedule started. */
  uploads: Uploads | null
}

type Fields = Record<string, unknown>

const KEYS = ['rebuild', 'prune', 'force', 'reload', 'from', 'to', 'forget', 'dropFields', 'erase']
const USAGE =
  'Give {} to find what is new, or any of "rebuild": true, "prune": true, "force": true, "reload": true, ' +
  '"from" with "to" as days like "2018-11-01", "forget" as a list of raw files, "dropFields" as a list of ' +
  'columns, and "erase" as a list of ids.'

export function parseInput(input: unknown, deployed: SettingChanges = {}): Input {
  if (!isJsonObject(input)) throw wrongInput('The input is not a JSON object.')
  // The console offers a Comment by default.
  const { Comment: _comment, ...fields } = input
  if (Object.keys(fields).length === 1 && isUploads(fields.uploads)) {
    return { request: {}, erase: [], uploads: fields.uploads }
  }
  const unknown = Object.keys(fields).find((key) => !KEYS.includes(key))
  if (unknown !== undefined) throw wrongInput(`The input has an unknown key, "${unknown.slice(0, 100)}".`)
  const request = {
    rebuild: flag(fields, 'rebuild'),
    prune: flag(fields, 'prune'),
    forget: forget(fields),
    force: flag(fields, 'force'),
    reload: flag(fields, 'reload'),
    days: days(fields),
    dropFields: dropFields(fields, deployed),
  }
  return { request, erase: users(fields), uploads: null }
}

function flag(fields: Fields, key: string): boolean | undefined {
  const value = fields[key]
  if (value === undefined || typeof value === 'boolean') return value
  throw wrongInput(`"${key}" must be true or false.`)
}

function users({ erase }: Fields): string[] {
  if (erase === undefined) return []
  if (Array.isArray(erase) && erase.length > 0) return cleanUserIds(erase)
  throw wrongInput('"erase" must be a list of one or more ids.')
}

function forget({ forget: files }: Fields): string[] | undefined {
  if (files === undefined) return undefined
  if (!Array.isArray(files) || !files.every((file) => typeof file === 'string' && file !== '')) {
    throw wrongInput('"forget" must be a list of raw files, such as ["log_data/a.json"].')
  }
  if (JSON.stringify(files).length <= MAX_FORGET_LENGTH) return files
  throw new UsageError(
    `"forget" holds over ${MAX_FORGET_LENGTH} characters. Give fewer files, or use sparkify run.`,
  )
}

function dropFields({ dropFields: columns }: Fields, deployed: SettingChanges): string[] | undefined {
  if (columns === undefined) return undefined
  if (!Array.isArray(columns) || !columns.every((column) => typeof column === 'string')) {
    throw wrongInput('"dropFields" must be a list of columns.')
  }
  const listed = fieldsIn(deployed).find((field) =>
    columns.some((column) => column.toLowerCase() === field.column),
  )
  if (!listed) return columns
  throw new UsageError(
    `The deployment still lists ${listed.column}, and would add it again. Deploy without it first.`,
  )
}

function days(fields: Fields): RunRequest['days'] {
  if (fields.from === undefined && fields.to === undefined) return undefined
  const range = { from: day(fields, 'from'), to: day(fields, 'to') }
  if (range.from > range.to) throw wrongInput('"from" is after "to".')
  return range
}

function day(fields: Fields, key: string): string {
  const value = fields[key]
  if (typeof value === 'string' && isDay(value)) return value
  throw wrongInput(`"${key}" is ${value === undefined ? 'missing' : 'not a day'}.`)
}

function isUploads(value: unknown): value is Uploads {
  return isJsonObject(value) && typeof value.until === 'string'
}

function wrongInput(problem: string): UsageError {
  return new UsageError(`${problem} ${USAGE}`)
}
