export interface Deduplicated<Item> {
  /** One record of each identity, in the identities' order. */
  winners: Item[]
  /** How many of the newly read records repeat an identity: one read earlier, or another new one. */
  newDuplicates: number
}

export interface Ranking<Item> {
  compareIdentities(a: Item, b: Item): number
  /** Of two records with one identity, the one that sorts last wins. */
  compareOrigins(a: Item, b: Item): number
  isNew(record: Item): boolean
}

/** Sorts `records` in place, by identity and then origin, and picks the winners. */
export function deduplicate<Item>(
  records: Item[],
  { compareIdentities, compareOrigins, isNew }: Ranking<Item>,
): Deduplicated<Item> {
  records.sort((a, b) => compareIdentities(a, b) || compareOrigins(a, b))
  const winners: Item[] = []
  let newDuplicates = 0
  let first = 0
  records.forEach((record, i) => {
    const next = records[i + 1]
    if (next !== undefined && compareIdentities(record, next) === 0) return
    winners.push(record)
    if (i > first) newDuplicates += Math.min(records.slice(first, i + 1).filter(isNew).length, i - first)
    first = i + 1
  })
  return { winners, newDuplicates }
}
