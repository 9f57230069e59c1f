/**
 * Wraps a store so that a test sees each call, and can fail or pause it before or after it takes effect.
 * `hooks` may be changed at any time.
 */
export function watch(store) {
  const calls = []
  const hooks = { before: null, after: null }
  const wrap =
    (method) =>
    async (key, ...rest) => {
      const call = { method, key }
      calls.push(call)
      await hooks.before?.(call)
      const result = await store[method](key, ...rest)
      await hooks.after?.(call)
      return result
    }
  const methods = ['get', 'open', 'stat', 'listFolder', 'put', 'deleteVersion', 'delete']
  return {
    ...Object.fromEntries(methods.map((method) => [method, wrap(method)])),
    async *list(prefix, after) {
      yield* await wrap('list')(prefix, after)
    },
    location: store.location,
    discardUnfinishedWrites: async () => store.discardUnfinishedWrites?.(),
    unwatched: store,
    calls,
    hooks,
    /** The keys written or deleted under a prefix since the calls were last cleared. */
    changed: (prefix) =>
      calls
        .filter(({ method }) => ['put', 'deleteVersion', 'delete'].includes(method))
        .flatMap(({ key }) => key)
        .filter((key) => key.startsWith(prefix))
        .sort(),
  }
}
