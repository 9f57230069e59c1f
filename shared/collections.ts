export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>()
  for (const item of items) append(groups, keyOf(item), item)
  return groups
}

export function append<Item, Key>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key)
  if (group) group.push(item)
  else groups.set(key, [item])
}

export function sum<Item>(items: Iterable<Item>, amountOf: (item: Item) => number): number {
  let total = 0
  for (const item of items) total += amountOf(item)
  return total
}

/** Not a number if there are none. */
export function median(numbers: readonly number[]): number {
  const sorted = Float64Array.from(numbers).sort()
  return ((sorted[(sorted.length - 1) >> 1] as number) + (sorted[sorted.length >> 1] as number)) / 2
}

/** The first item that no other one sorts before. */
export function least<Item>(items: readonly Item[], compare: (a: Item, b: Item) => number): Item {
  return items.reduce((best, item) => (compare(item, best) < 0 ? item : best))
}

/** Cuts sorted items into stretches of neighbours that belong together. */
export function* stretches<Item>(
  items: readonly Item[],
  belongTogether: (first: Item, next: Item) => boolean,
): Generator<[Item, ...Item[]]> {
  let stretch: [Item, ...Item[]] | undefined
  for (const item of items) {
    if (stretch && belongTogether(stretch[0], item)) {
      stretch.push(item)
    } else {
      if (stretch) yield stretch
      stretch = [item]
    }
  }
  if (stretch) yield stretch
}

export function chunks<Item>(items: readonly Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) =>
    items.slice(i * size, (i + 1) * size),
  )
}

/** Groups neighbours up to a weight. An item that is heavier than that has a group to itself. */
export function packed<Item>(
  items: readonly Item[],
  weightOf: (item: Item) => number,
  most: number,
): Item[][] {
  const groups: Item[][] = []
  let load = Number.POSITIVE_INFINITY
  for (const item of items) {
    load += weightOf(item)
    if (load <= most) groups.at(-1)?.push(item)
    else {
      groups.push([item])
      load = weightOf(item)
    }
  }
  return groups
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = []
  for await (const item of items) all.push(item)
  return all
}
