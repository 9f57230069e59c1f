import { sum } from '../../../collections.ts'
import { hash32 } from '../../../columns/hash.ts'
import { type Commit, countUsers, type Day, filesOfUsers } from '../../../lake/commit.ts'
import type { DataFile } from '../../../lake/files.ts'
import type { Difference } from '../../../lake/paged-map.ts'
import { shardsFor } from '../../../lake/shards.ts'
import type { Limits } from '../../pipeline.ts'
import { summariesOf } from '../layers.ts'

// How many shards the users need must be known before they are merged. The smallest hashes of their ids tell that
// to within about a tenth: the more users, the closer together those lie.

const SIZE = 128

/** More would lengthen each commit by more than the smaller files save. */
const MAX_FILES = 128

const FEW_SHARE = 0.1

export type UserSample = number[]

/** Takes the values of a text column, whose first is null. */
export function sampleOf(ids: readonly (string | null)[]): UserSample {
  // FNV's bits are too alike for ids that count up, so each hash is spread once more.
  const hashes = Uint32Array.from(ids.slice(1), (id) => Math.imul(hash32(id as string), 0x9e3779b1))
  return [...hashes.sort().subarray(0, SIZE)]
}

export function joinUsers(a: UserSample, b: UserSample): UserSample {
  return [...new Set([...a, ...b])].sort((x, y) => x - y).slice(0, SIZE)
}

/** How many shards and files the users get, and whether those in the sample are few among them. */
export function sizeUsers(
  { shardRows, bucketRows, wideBytes }: Limits,
  previous: Commit,
  changes: readonly Difference<Day>[],
  sample: UserSample,
): { shards: number; files: number; isFew: boolean } {
  // At least half of the truth, which the next run then knows.
  const users = Math.max(estimateUsers(sample), countUsers(previous))
  const wideIn = (files: DataFile[]): number => sum(files, (file) => file.wideBytes ?? 0)
  const wideOn = (day?: Day): number => wideIn(summariesOf(day?.slices ?? []))
  const added = sum(changes, ({ before, after }) => wideOn(after) - wideOn(before))
  const bytes = Math.max(added, wideIn(Object.values(previous.dimensions.users)))
  const shards = Math.max(shardsFor(users, shardRows), shardsFor(bytes, wideBytes), previous.users.shards)
  const files = Math.max(Math.min(shardsFor(users, bucketRows), MAX_FILES), shards, filesOfUsers(previous))
  return { shards, files, isFew: estimateUsers(sample) < users * FEW_SHARE }
}

export function estimateUsers(sample: UserSample): number {
  return sample.length < SIZE ? sample.length : ((SIZE - 1) * 2 ** 32) / (sample.at(-1) as number)
}
