import { isDeepStrictEqual } from 'node:util'
import { digest } from '../digest.ts'
import { type Rules, readingRules, type UserIdSource, userIdSourceOf } from '../raw/rules.ts'
import { checkExclusions, type Exclusions } from '../tables/exclusion.ts'
import { changeFields, type FieldChanges, NO_OWN_FIELDS, type OwnFields } from '../tables/own-fields.ts'
import type { RawKind } from '../tables/records.ts'
import { forTables, rawKindOf, TABLE_NAMES } from '../tables/registry.ts'
import { type Schemas, type StoredTable, schemasOf } from '../tables/schemas.ts'
import { foldKey } from '../values/text.ts'

export const SONGS_LAYOUTS = ['artist', 'year'] as const

/** Whether `songs` is published by year and artist, or by year alone. */
export type SongsLayout = (typeof SONGS_LAYOUTS)[number]

export const MAX_RETENTION_DAYS = 3650

/** What a lake remembers from run to run. */
export interface LakeSettings extends OwnFields {
  songsLayout: SongsLayout
  /** How long superseded and abandoned files are kept. Even one day is far longer than any run. */
  retentionDays: number
  /** Absent if there are none. */
  rules?: Rules
  /** Where earlier rules found the user. Erasure looks there too, so that no change of rules brings anyone back. */
  formerUserIds?: UserIdSource[]
}

/** What a run may change. A setting that it does not give stays as it is. */
export interface SettingChanges extends FieldChanges {
  songsLayout?: SongsLayout
  retentionDays?: number
  /** They replace the lake's whole. */
  rules?: Rules
}

export const DEFAULT_SETTINGS: LakeSettings = { songsLayout: 'artist', retentionDays: 7, ...NO_OWN_FIELDS }

/** Throws a `UsageError` if the changes do not fit the lake. */
export function changeSettings(settings: LakeSettings, changes: SettingChanges): LakeSettings {
  const { rules: before = {}, formerUserIds: earlier = [] } = settings
  const rules = changes.rules ?? before
  const former = [...earlier, userIdSourceOf(before)].filter(
    (source, i, all) =>
      ![...all.slice(0, i), userIdSourceOf(rules)].some((other) => isDeepStrictEqual(other, source)),
  )
  const changed = {
    songsLayout: changes.songsLayout ?? settings.songsLayout,
    retentionDays: changes.retentionDays ?? settings.retentionDays,
    ...changeFields(settings, changes),
    ...(Object.keys(rules).length > 0 && { rules }),
    ...(former.length > 0 && { formerUserIds: former }),
  }
  checkExclusions(exclusionsOf(changed), schemasOf(changed.fields))
  return changed
}

export function exclusionsOf({ rules }: LakeSettings): Exclusions {
  return rules?.events?.exclude ?? []
}

/** The keys and wrappers that once supplied the user, and that today's rules do not look at. */
export function abandonedUserIds({ rules = {}, formerUserIds = [] }: LakeSettings): UserIdSource[] {
  const today = userIdSourceOf(rules)
  const isAmong = (names: readonly string[], others: readonly string[]): boolean =>
    names.every((name) => others.map(foldKey).includes(foldKey(name)))
  return formerUserIds.filter(
    ({ unwrap, keys }) => !isAmong(unwrap, today.unwrap) || !isAmong(keys, today.keys),
  )
}

/** The schemas of a lake, whose digests also change with the rules that bear on them. */
export function schemasFor(settings: LakeSettings = DEFAULT_SETTINGS): Schemas {
  const schemas = schemasOf(settings.fields)
  const { rules } = settings
  if (!rules) return schemas
  const withRules = (own: string, part: unknown): string =>
    part ? `${own}.${digest(JSON.stringify(part)).slice(0, 10)}` : own
  const readWith = (kind: RawKind): string => withRules(schemas.readWith[kind], readingRules(rules, kind))
  const stored = forTables(TABLE_NAMES, (name) => {
    const { columns, builtWith } = schemas.stored[name] as StoredTable
    return { columns, builtWith: withRules(builtWith, rawKindOf(name) === 'logs' && rules.events?.exclude) }
  })
  return { ...schemas, stored, readWith: { logs: readWith('logs'), songs: readWith('songs') } }
}
