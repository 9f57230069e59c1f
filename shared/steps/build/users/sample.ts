import { hash32 } from '../../../columns/hash.ts'

// How many shards the users need must be known before they are merged. The smallest hashes of their ids tell that
// to within about a tenth: the more users, the closer together those lie.

const SIZE = 128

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

export function estimateUsers(sample: UserSample): number {
  return sample.length < SIZE ? sample.length : ((SIZE - 1) * 2 ** 32) / (sample.at(-1) as number)
}
