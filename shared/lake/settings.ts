import { changeFields, type FieldChanges, NO_OWN_FIELDS, type OwnFields } from '../tables/own-fields.ts'

export const SONGS_LAYOUTS = ['artist', 'year'] as const

/** Whether `songs` is published by year and artist, or by year alone. */
export type SongsLayout = (typeof SONGS_LAYOUTS)[number]

export const MAX_RETENTION_DAYS = 3650

/** What a lake remembers from run to run. */
export interface LakeSettings extends OwnFields {
  songsLayout: SongsLayout
  /** How long superseded and abandoned files are kept. Even one day is far longer than any run. */
  retentionDays: number
}

/** What a run may change. A setting that it does not give stays as it is. */
export interface SettingChanges extends FieldChanges {
  songsLayout?: SongsLayout
  retentionDays?: number
}

export const DEFAULT_SETTINGS: LakeSettings = { songsLayout: 'artist', retentionDays: 7, ...NO_OWN_FIELDS }

/** Throws a `UsageError` if the changes do not fit the lake. */
export function changeSettings(settings: LakeSettings, changes: SettingChanges): LakeSettings {
  return {
    songsLayout: changes.songsLayout ?? settings.songsLayout,
    retentionDays: changes.retentionDays ?? settings.retentionDays,
    ...changeFields(settings, changes),
  }
}
