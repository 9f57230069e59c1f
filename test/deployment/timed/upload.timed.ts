import { writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { collect } from '../../../shared/collections.ts'
import { mapInParallel } from '../../../shared/concurrency.ts'
import { FolderStore } from '../../../shared/storage/folder.ts'
import { BIN, succeed } from '../../support/cli.ts'
import { withDuckDb } from '../../support/read-tables.ts'
import { DAY } from '../../support/records.ts'
import { tempFolder } from '../../support/temp.ts'
import { startEmulator } from '../emulator.ts'
import { eventually } from '../eventually.ts'
import { cdk, deploy } from '../stack.ts'
import { countWork } from './replay.ts'

// The measuring half of bench/cases/upload.ts, which gives these settings and reads the trials from `output`.
const SETTINGS = process.env.SPARKIFY_BENCH_UPLOAD
const { repeats, days, eventsPerDay, songs, pollMs, output } = JSON.parse(SETTINGS ?? '{}')

/** The stack's default. */
const WINDOW_MS = 60_000
const PATIENCE_MS = 120_000
const SET_UP_MS = 600_000
const timeout = SET_UP_MS + (repeats ?? 0) * (WINDOW_MS + PATIENCE_MS)

test.runIf(SETTINGS)('lone uploads become queryable', { timeout }, async () => {
  const emulator = await startEmulator()
  onTestFinished(() => emulator.stop())
  await cdk(emulator, 'bootstrap')
  const stack = await deploy(emulator, {})
  const { earlier, lone } = await generateFiles()
  await fillLake(stack, earlier)

  const trials = []
  await withDuckDb(':memory:', async (query) => {
    const playsOn = playCounter(stack.lake, query)
    for (const log of lone) {
      await untilQuiet(stack)
      trials.push(await timeUpload(stack, log, playsOn))
    }
  })
  writeFileSync(output, JSON.stringify(trials))
})

/** Each trial gets a day's log that follows those in the lake. */
async function generateFiles() {
  const folder = tempFolder()
  const allDays = days + repeats
  const sizes = ['--days', allDays, '--events', allDays * eventsPerDay, '--songs', songs]
  await succeed(process.execPath, [BIN, 'generate', folder, ...sizes.map(String)])
  const store = new FolderStore(folder)
  const keys = (await collect(store.list(''))).map(({ key }) => key).sort()
  const files = await mapInParallel(keys, async (key) => ({ key, bytes: (await store.get(key)).bytes }))
  const lone = files.filter(({ key }) => key.startsWith('log_data/')).slice(-repeats)
  return { earlier: files.filter((file) => !lone.includes(file)), lone }
}

/** By a manual run, since announced uploads would take up two batching windows. */
async function fillLake(stack, files) {
  const restore = await stack.dropNotifications()
  await mapInParallel(files, ({ key, bytes }) => stack.raw.put(key, bytes))
  await restore()
  await stack.run({})
}

/** An upload in a window that has had its run would wait for the next window. */
async function untilQuiet(stack) {
  const starts = (await uploadRuns(stack)).map(({ startDate }) => Number(startDate))
  const opensAt = (Math.floor(Math.max(0, ...starts) / WINDOW_MS) + 1) * WINDOW_MS
  await sleep(Math.max(0, opensAt - Date.now()))
  await stack.settle(new Map(), { timeout: PATIENCE_MS })
}

async function uploadRuns(stack) {
  return (await stack.executions()).filter(({ name }) => /^(uploads|after)-/.test(name))
}

async function timeUpload(stack, { key, bytes }, playsOn) {
  const day = basename(key).slice(0, 10)
  const lines = Buffer.from(bytes).toString().trim().split('\n')
  const plays = lines.filter((line) => JSON.parse(line).page === 'NextSong').length
  expect(plays, `${key} has no plays to wait for`).toBeGreaterThan(0)
  expect(await playsOn(day), `The lake has plays of ${day} before their upload`).toBe(0)
  const known = new Set((await uploadRuns(stack)).map(({ name }) => name))
  const newRuns = async () => (await uploadRuns(stack)).filter(({ name }) => !known.has(name))

  const uploadedAt = Date.now()
  const secondsTo = (instant) => (instant - uploadedAt) / 1000
  const version = await stack.raw.put(key, bytes)
  const pace = { timeout: PATIENCE_MS, interval: pollMs }
  await eventually(async () => expect(await playsOn(day)).toBe(plays), pace).catch(async ({ message }) => {
    const runs = await describeRuns(stack, await newRuns())
    throw new Error(
      `The ${plays} plays of ${key} were not queryable after ${PATIENCE_MS / 1000} s: ${message}. ${runs}`,
    )
  })
  const queryable = secondsTo(Date.now())

  await stack.settle(new Map([[key, version]]), { timeout: PATIENCE_MS })
  const runs = await newRuns()
  expect(
    runs.map(({ status }) => status),
    'A lone upload should cause one run',
  ).toEqual(['SUCCEEDED'])
  const [{ executionArn, startDate, stopDate }] = runs
  const work = await countWork(stack, executionArn)
  return { plays, started: secondsTo(startDate), queryable, ended: secondsTo(stopDate), ...work }
}

async function describeRuns(stack, runs) {
  const descriptions = await mapInParallel(runs, async ({ status, executionArn }) => {
    const cause = status === 'FAILED' ? `: ${(await stack.outcomeOf(executionArn)).cause}` : '.'
    return `A run is ${status}${cause}`
  })
  return descriptions.join(' ') || 'No run started.'
}

/** DuckDB reads S3 only with an extension that it must download, so it is given copies of the listed files. */
function playCounter(lake, query) {
  const folder = tempFolder()
  const copies = new FolderStore(folder)
  const versions = new Map()
  return async (day) => {
    const files = await collect(lake.list('tables/songplays/'))
    const changed = files.filter(({ key, version }) => versions.get(key) !== version)
    await mapInParallel(changed, async ({ key, version }) => {
      await copies.put(key, (await lake.get(key)).bytes)
      versions.set(key, version)
    })
    const paths = files.map(({ key }) => `'${join(folder, key)}'`)
    const [{ plays }] = await query(
      `SELECT count(*) AS plays FROM read_parquet([${paths}]) WHERE epoch_ms(start_time) // ${DAY} = ${Date.parse(day) / DAY}`,
    )
    return plays
  }
}
