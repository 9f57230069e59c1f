import { readdirSync, readFileSync, rmSync, statSync, truncateSync } from 'node:fs'
import { join, relative } from 'node:path'
import { expect, test, vi } from 'vitest'
import { inProcess } from '../../shared/run/perform.ts'
import { runPipeline } from '../../shared/run/runner.ts'
import { createPipeline } from '../../shared/steps/pipeline.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { dayOfPlays, jsonLines, song } from '../support/records.ts'
import { tempFolder } from '../support/temp.ts'

const machine = vi.hoisted(() => ({ flushed: new Set(), uptimeSeconds: 3600 }))
const identityOf = vi.hoisted(() => (stats) => `${stats.ino} ${stats.mtimeMs}`)

vi.mock('node:os', async (original) => ({
  ...(await original<object>()),
  uptime: () => machine.uptimeSeconds,
}))
vi.mock('node:fs', async (original) => {
  const fs = await original<typeof import('node:fs')>()
  function fsync(fd, done) {
    machine.flushed.add(identityOf(fs.fstatSync(fd)))
    fs.fsync(fd, done)
  }
  return { ...fs, fsync }
})

const songsOf = (artist) => `tables/songs/year=2004/artist_id=${artist}/songs.parquet`

/** A lake on a folder, whose second run replaced one artist's songs and added another's. */
async function grownLake() {
  const [raw, lake] = [new FolderStore(tempFolder()), new FolderStore(tempFolder())]
  const pipeline = createPipeline({ raw, lake })
  const host = {
    ...inProcess(pipeline),
    owner: { kind: 'process', host: 'here', pid: 1 } as const,
    isAlive: async () => false,
    waitFor: async () => {},
  }
  const run = () => runPipeline(pipeline, host, {})
  const upload = (key, records) => raw.put(key, Buffer.from(jsonLines(records)))
  machine.uptimeSeconds = 3600
  await upload('log_data/1.json', dayOfPlays(1))
  await upload('song_data/1.json', [song(), song({ song_id: 'S2', artist_id: 'A2' })])
  await run()
  await upload('song_data/2.json', [song({ song_id: 'S3' }), song({ song_id: 'S4', artist_id: 'A4' })])
  await run()

  const files = () =>
    readdirSync(lake.location, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile() && !entry.parentPath.endsWith('.store'))
      .map((entry) => join(entry.parentPath, entry.name))
      .sort()
  const keyOf = (file) => relative(lake.location, file)
  return {
    run,
    lake,
    keyOf,
    unflushed: files().filter((file) => !machine.flushed.has(identityOf(statSync(file)))),
    published: () =>
      files().flatMap((file) => (keyOf(file).startsWith('tables/') ? [[file, readFileSync(file)]] : [])),
  }
}

test("every file of a lake is flushed, but for the first file of an artist's songs", async () => {
  const { unflushed, keyOf } = await grownLake()
  expect(unflushed.map(keyOf)).toEqual([songsOf('A2'), songsOf('A4')])
})

test.each([
  ['loses', (file) => rmSync(file)],
  ['loses the folder of', (file) => rmSync(join(file, '..'), { recursive: true })],
  ['empties', (file) => truncateSync(file, 0)],
  ['cuts short', (file) => truncateSync(file, 100)],
])('the first run after a power cut that %s what was not flushed mends it', async (_, harm) => {
  const { run, unflushed, published } = await grownLake()
  const whole = published()
  unflushed.forEach(harm)
  machine.uptimeSeconds = 0

  const { warnings } = await run()

  expect(published()).toEqual(whole)
  expect(warnings).toEqual([expect.stringContaining(`${songsOf('A2')}, ${songsOf('A4')}.`)])
})

test('a restart costs one check', async () => {
  const { run, lake } = await grownLake()
  const list = vi.spyOn(lake, 'list')
  const checks = async () => {
    await run()
    return list.mock.calls.filter(([prefix]) => prefix === 'tables/').length
  }
  expect(await checks()).toBe(0)
  vi.spyOn(lake, 'bootedAt').mockReturnValue(Date.now())
  expect(await checks()).toBe(1)
  expect(await checks()).toBe(1)
})
