import pMap from 'p-map'

/** Enough requests at once to hide S3's latency, and few enough for the SDK's pool of sockets. */
export const REQUESTS_IN_FLIGHT = 16

/** Small files take no memory to speak of, so they may have most of those sockets. */
export const SMALL_FILES_IN_FLIGHT = 64

/**
 * Maps in parallel, keeping the order. After a failure it starts nothing more, but waits for what is
 * under way before it throws, so that a failed step leaves no write running behind it.
 */
export async function mapInParallel<Item, Result>(
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
  concurrency = REQUESTS_IN_FLIGHT,
): Promise<Result[]> {
  const failures: unknown[] = []
  const results = await pMap(
    items,
    (item) => (failures.length > 0 ? undefined : work(item).catch((error) => void failures.push(error))),
    { concurrency },
  )
  if (failures.length > 0) throw failures[0]
  return results as Result[]
}

/**
 * Waits for things that are under way at once. Like `mapInParallel`, it lets all of them end before it throws, and
 * it then throws the failure that is listed first.
 */
export async function allOf<Work extends unknown[]>(
  ...work: Work
): Promise<{ [Place in keyof Work]: Awaited<Work[Place]> }> {
  const results = (await Promise.allSettled(work)).map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason
    return outcome.value
  })
  return results as { [Place in keyof Work]: Awaited<Work[Place]> }
}

/** The same items, once the first has arrived. So several listings can wait for their first pages together. */
export async function begun<Item>(items: AsyncIterable<Item>): Promise<AsyncGenerator<Item>> {
  const iterator = items[Symbol.asyncIterator]()
  const first = await iterator.next()
  return (async function* () {
    if (first.done) return
    yield first.value
    yield* { [Symbol.asyncIterator]: () => iterator }
  })()
}
