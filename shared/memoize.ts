const MAX_ENTRIES = 16_384
const MAX_KEY_LENGTH = 512

/** Remembers recent results in bounded memory. Starting afresh when full is cheaper than tracking use. */
export function memoize<T extends NonNullable<unknown> | null>(
  compute: (key: string) => T,
): (key: string) => T {
  const results = new Map<string, T>()
  return (key) => {
    if (key.length > MAX_KEY_LENGTH) return compute(key)
    let result = results.get(key)
    if (result === undefined) {
      if (results.size === MAX_ENTRIES) results.clear()
      result = compute(key)
      results.set(key, result)
    }
    return result
  }
}
