import {
  mkdirSync,
  readdirSync,
  rmdirSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { beforeEach, describe, expect, it } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { ConflictError, UsageError } from '../../shared/errors.ts'
import { InterruptedReadError } from '../../shared/storage/errors.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { tempFolder } from '../support/temp.ts'
import { bytesOf, drain, keysOf, putAll, textAt } from './helpers.ts'

let parent: string
let store: FolderStore
const at = (key: string) => join(store.location, key)
const tree = (folder: string) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()

beforeEach(() => {
  parent = tempFolder()
  store = new FolderStore(join(parent, 'root'))
})

describe('reading', () => {
  it('treats a missing root as empty, and creates nothing', async () => {
    expect([await keysOf(store), await store.get('a'), await store.open('a')]).toEqual([[], null, null])
    await store.delete(['a'])
    await store.deleteVersion('a', 'old')
    expect(tree(parent)).toEqual([])
  })

  it('notices an overwrite in place that keeps the size and modification time', async () => {
    mkdirSync(store.location)
    const versions = new Set<string | undefined>()
    for (const text of ['one', 'two', 'six']) {
      writeFileSync(at('raw'), text)
      utimesSync(at('raw'), 1_500_000_000, 1_500_000_000)
      const object = await store.open('raw')
      await drain(object)
      versions.add(object?.version)
    }
    expect(versions.size).toBe(3)
  })

  it.for<[string, (path: string) => void]>([
    ['overwritten in place', (path) => writeFileSync(path, 'b', { flag: 'r+' })],
    ['appended to', (path) => writeFileSync(path, 'b', { flag: 'a' })],
    ['cut short', (path) => truncateSync(path, 10)],
  ])('throws if a file is %s halfway through', async ([, change]) => {
    await store.put('raw', Buffer.alloc(2_000_000, 'a'))
    const chunks = (await store.open('raw'))?.chunks[Symbol.asyncIterator]()
    await chunks?.next()
    change(at('raw'))
    await expect(chunks?.next()).rejects.toThrow(InterruptedReadError)
  })
})

describe('listing', () => {
  it('follows links, except back to a folder above, and lists those that are broken', async () => {
    await putAll(store, ['logs/a'])
    await putAll(new FolderStore(join(parent, 'elsewhere')), ['songs/b'])
    symlinkSync(join(parent, 'elsewhere/songs'), at('linked'))
    symlinkSync(at('logs/a'), at('linked-file'))
    symlinkSync(store.location, at('logs/up'))
    symlinkSync(at('circle'), at('circle'))
    symlinkSync(at('absent'), at('dangling'))

    expect(await keysOf(store)).toEqual(['circle', 'dangling', 'linked-file', 'linked/b', 'logs/a'])
    expect(await keysOf(store, 'logs/')).toEqual(['logs/a'])
  })

  it('hides its own folder but no other', async () => {
    await putAll(store, ['.stored/a', 'b/.store/c'])
    expect(await keysOf(store)).toEqual(['.stored/a', 'b/.store/c'])
    expect(await keysOf(store, '.store/')).toEqual([])
  })

  it('skips what is deleted while it runs', async () => {
    await putAll(store, ['a', 'b', 'c/d', 'e'])
    const listing = store.list('')
    await listing.next()
    await store.delete(['b', 'c/d'])
    expect(await collect(listing)).toMatchObject([{ key: 'e' }])
  })

  // Other systems do not allow such a name.
  it.runIf(process.platform === 'linux')(
    'names a file it cannot address, if it is under the prefix',
    async () => {
      await putAll(store, ['good/a', 'odd/a'])
      writeFileSync(Buffer.concat([Buffer.from(at('odd/caf')), Buffer.of(0xe9)]), '')
      await expect(keysOf(store)).rejects.toThrow(/odd\/caf. is not valid UTF-8/)
      expect(await keysOf(store, 'good')).toEqual(['good/a'])
    },
  )
})

describe('writing', () => {
  it('gives a new version to a file that is deleted and written again at once', async () => {
    const versions = new Set<string>()
    for (let round = 0; round < 50; round++) {
      versions.add(await store.put('a', bytesOf('same')))
      await store.delete(['a'])
    }
    expect(versions.size).toBe(50)
  })

  it('leaves no trace of a write that is refused or fails', async () => {
    await putAll(store, ['t/a'])
    await expect(store.put('new/a', bytesOf(''), { version: 'old' })).rejects.toThrow(ConflictError)
    await expect(store.put('t/a/below', bytesOf(''))).rejects.toThrow('ENOTDIR')
    expect(tree(store.location)).toEqual(['.store', '.store/lock', '.store/reserve', 't', 't/a'])
  })

  it('gives each of many writes at once its own outcome', async () => {
    const keys = ['a', 'a', 'a/below', 'b']
    await putAll(store, ['a'])
    const outcomes = await Promise.allSettled(
      keys.map((key, i) => store.put(key, bytesOf(key), i === 0 ? { version: null } : undefined)),
    )
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'rejected', 'fulfilled'])
  })

  it('fails every write that waits for a lock which cannot be opened, and then tries afresh', async () => {
    mkdirSync(at('.store/lock'), { recursive: true })
    const outcomes = await Promise.allSettled(['a', 'b'].map((key) => store.put(key, bytesOf(key))))
    expect(outcomes).toMatchObject(Array(2).fill({ reason: { code: 'EISDIR' } }))
    rmdirSync(at('.store/lock'))
    await putAll(store, ['c'])
    expect(await keysOf(store)).toEqual(['c'])
  })

  it('removes the folders that a delete empties, up to the root', async () => {
    await putAll(store, ['t/year=1/artist=a/part', 't/year=2/part'])
    await store.delete(['t/year=1/artist=a/part'])
    expect(tree(at('t'))).toEqual(['year=2', 'year=2/part'])
    await store.delete(['t/year=2/part'])
    expect(readdirSync(store.location)).toEqual(['.store'])
  })

  it('removes the old drafts of dead writers, and spares those in progress', async () => {
    await putAll(store, ['a'])
    writeFileSync(at('.store/dead.tmp'), '')
    writeFileSync(at('.store/live.tmp'), '')
    for (const name of ['dead.tmp', 'lock']) utimesSync(at(`.store/${name}`), 1_500_000_000, 1_500_000_000)
    await putAll(new FolderStore(store.location), ['b'])
    expect(tree(at('.store'))).toEqual(['live.tmp', 'lock'])
  })
})

it.for(['../outside', 'a/../../outside', '/outside', '', 'a//b', './a', 'a\0', '.store/lock'])(
  'refuses the key %j',
  async (key) => {
    const neighbour = new FolderStore(parent)
    await putAll(neighbour, ['outside', 'root/a/b'])
    await expect(store.get(key)).rejects.toThrow(UsageError)
    await expect(store.put(key, bytesOf('changed'))).rejects.toThrow(UsageError)
    await expect(store.delete([key])).rejects.toThrow(UsageError)
    expect(await keysOf(store, `${key}/`)).toEqual([])
    expect(await textAt(neighbour, 'outside')).toBe('outside')
  },
)
