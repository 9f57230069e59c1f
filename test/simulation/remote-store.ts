import { collect } from '../../shared/collections.ts'
import { compareBytes } from '../../shared/order.ts'
import { InterruptedReadError } from '../../shared/storage/errors.ts'
import type { Store, WholeObject } from '../../shared/storage/store.ts'
import { type Request, send, serviceError } from './network.ts'
import type { World } from './world.ts'

const PAGE_KEYS = 1000

/** One of the world's buckets as the pipeline reaches it: every page of a listing or chunk of a body is a call. */
export function remoteStore(world: World, service: 'raw' | 'lake'): Store {
  const { random, faults } = world
  const bucket = world[service]
  const read = <Result>(method: string, key: string, effect: () => Promise<Result>) =>
    send(world, { service, method, key }, effect)
  const write = <Result>(method, key, isConditional, effect: (request: Request) => Promise<Result>) =>
    send(world, { service, method, key, isWrite: true, isConditional }, (request) =>
      world.watchdog.observe(request, () => effect(request)),
    )

  async function* body(key: string, { bytes, version }: WholeObject) {
    for (const chunk of [bytes.subarray(0, bytes.length >> 1), bytes.subarray(bytes.length >> 1)]) {
      const current = await read('read', key, () => bucket.stat(key))
      if (current?.version !== version) throw new InterruptedReadError(`${key} changed (simulated)`)
      yield chunk
    }
  }

  async function page(prefix: string, after: string) {
    const rest = (await collect(bucket.list(prefix))).filter(({ key }) => compareBytes(key, after) > 0)
    const size = faults.strikes('short page', 0.5) ? random.below(rest.length) : PAGE_KEYS
    return { objects: rest.slice(0, size), isLast: size >= rest.length }
  }

  return {
    get location() {
      return service === 'lake' ? world.lakeLocation : service
    },
    get: (key) => read('get', key, () => bucket.get(key)),
    stat: (key) => read('stat', key, () => bucket.stat(key)),
    async open(key) {
      const object = await read('open', key, () => bucket.get(key))
      return object && { version: object.version, chunks: body(key, object) }
    },
    async *list(prefix, start = '') {
      for (let after = start; ; ) {
        const { objects, isLast } = await read('list', prefix, () => page(prefix, after))
        yield* objects
        if (isLast) return
        after = objects.at(-1)?.key ?? after
      }
    },
    listFolder: (folder) => read('list', folder, () => bucket.listFolder(folder)),
    put: (key, bytes, condition) => write('put', key, !!condition, () => bucket.put(key, bytes, condition)),
    deleteVersion: (key, version) =>
      write('deleteVersion', key, true, () => bucket.deleteVersion(key, version)),
    async delete(keys) {
      if (keys.length === 0) return
      await write('delete', keys.join(' '), false, async ({ fault }) => {
        if (fault !== 'deletes only some keys') return bucket.delete(keys)
        await bucket.delete(keys.filter(() => random.chance(0.5)))
        throw serviceError('InternalError')
      })
    },
  }
}
