import { collect } from '../../shared/collections.ts'
import type { Store, StreamedObject } from '../../shared/storage/store.ts'

export const bytesOf = (text: string) => new TextEncoder().encode(text)

export async function textAt(store: Store, key: string) {
  const object = await store.get(key)
  return object && new TextDecoder().decode(object.bytes)
}

export async function keysOf(store: Store, prefix = '') {
  return (await collect(store.list(prefix))).map(({ key }) => key)
}

export async function drain(object: StreamedObject | null) {
  if (!object) throw new Error('The object does not exist')
  const copies: Buffer[] = []
  for await (const chunk of object.chunks) copies.push(Buffer.from(chunk))
  return Buffer.concat(copies)
}

/** Each object holds its own key. */
export async function putAll(store: Store, keys: readonly string[]) {
  await Promise.all(keys.map((key) => store.put(key, bytesOf(key))))
}
