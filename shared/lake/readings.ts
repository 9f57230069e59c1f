import type { Schemas } from '../tables/schemas.ts'
import type { Source } from './commit.ts'
import type { ErasedUsers } from './erased-users.ts'
import { abandonedUserIds, type LakeSettings, schemasFor } from './settings.ts'

/** What a raw file would be read with now. */
export interface ReadingBasis {
  readWith: Schemas['readWith']
  /** The revision of the list of erased users at which an erasure was last undone. */
  lastUndo: number
  /** Logs that were read with an older list may hold erased users under a key that no staged file keeps. */
  oldestList: number
}

export type AnyReading = Omit<Source, 'receipt' | 'days'>

export function readingBasisOf(settings: LakeSettings, list: ErasedUsers): ReadingBasis {
  const oldestList = abandonedUserIds(settings).length > 0 ? (list.lastAdded ?? list.lastErasure) : 0
  return { readWith: schemasFor(settings).readWith, lastUndo: list.lastUndo, oldestList }
}

/** Whether reading the same bytes again would give the same rows. */
export function isCurrent(reading: AnyReading, rules: ReadingBasis): boolean {
  const mayLackUsers = Boolean(reading.erased) && (reading.erasedWith ?? 0) < rules.lastUndo
  return reading.readWith === rules.readWith[reading.kind] && !mayLackUsers && !mayHideUsers(reading, rules)
}

export function mayHideUsers({ kind, erasedWith = 0 }: AnyReading, { oldestList }: ReadingBasis): boolean {
  return kind === 'logs' && erasedWith < oldestList
}

/** Takes two values of `readWith`, whose part after a dot stands for the user's rules. */
export function haveSameRules(a = '', b = ''): boolean {
  return a.split('.')[1] === b.split('.')[1]
}
