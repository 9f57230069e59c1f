import { readdirSync, renameSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { quotedString } from '@duckdb/node-api'
import { count } from '../../cli/output/text.ts'
import { groupBy } from '../../shared/collections.ts'
import { PRIVATE_FOLDER } from '../../shared/storage/folder/files.ts'
import { DAY_TABLES, tablesOfKind } from '../../shared/tables/registry.ts'
import { runOver } from '../steps/in-process.ts'
import { countRows } from '../support/agreement.ts'
import { type Bench, newFolder, scaled, shared } from '../support/bench.ts'
import { checkAgainstFreshBuild, type Job, pipeline } from '../support/contenders.ts'
import { busyDay, describeSet, filesBelow, MILLION, sizeOf } from '../support/data.ts'
import { query } from '../support/database.ts'
import { inputOf } from '../support/lakes.ts'
import { meansOf, measure, type Timing, type Usage } from '../support/measure.ts'
import { Network } from '../support/network.ts'
import { fromRoot } from '../support/paths.ts'
import { atMost, barTable, bytes, table, timingTable } from '../support/report.ts'
import { addUpload, asStream, holdBack, linesOf, logsIn, timeOf, withTime } from '../support/uploads.ts'

const SET = busyDay(MILLION.events)
const MINUTE_MS = 60_000
const QUIET_MINUTES = 7 * 60
const CHECKS = 4

interface Minute extends Usage {
  /** `null` for a whole command, whose requests cannot be counted. */
  network: Network | null
}

interface Day {
  job: Job
  /** How many of the minutes make an hour. */
  hour: number
  minutes: Minute[]
  /** The run that takes one event of the next morning, and finds the day quiet. */
  merge: Minute
  mostFiles: number
  /** The size of the lake, and of each of its folders, before the day. */
  before: { lake: number; folders: Map<string, number> }
}

/** A run each minute, by a clock that moves on without waiting. A smaller scale has fewer and longer minutes. */
export const simulatedDay = shared(async (bench): Promise<Day> => {
  const job = { ...(await inputOf(bench, SET)), lake: newFolder(bench) }
  const hour = Math.max(2, scaled(bench, 60))
  const uploads = prepareUploads(bench, job, 24 * hour)
  const lastLine = linesOf(uploads.at(-1) as string).at(-1) as string
  await measure(pipeline(job))
  const before = { lake: sizeOf(filesBelow(job.lake)), folders: sizesIn(job.lake) }
  const startedAt = Date.now()
  const aheadAt = (minute: number): number => Math.max(0, startedAt + minute * MINUTE_MS - Date.now())

  const minutes: Minute[] = []
  let mostFiles = 0
  for (const [n, upload] of uploads.entries()) {
    renameSync(upload, join(job.raw, 'log_data/2018', basename(upload)))
    const isCommand = n % 2 === 1 && (n < hour || n >= uploads.length - hour)
    minutes.push(await (isCommand ? asCommand : inThisProcess)(job, aheadAt(((n + 1) * 60) / hour)))
    mostFiles = Math.max(mostFiles, mostFilesIn(job.lake))
    if ((n + 1) % (uploads.length / CHECKS) === 0) await checkAgainstFreshBuild(bench, job)
    if ((n + 1) % hour === 0) console.error(`Hour ${(n + 1) / hour} of 24 is done.`)
  }
  addUpload(job.raw, uploads.length, [withTime(lastLine, timeOf(lastLine) + QUIET_MINUTES * MINUTE_MS)])
  const merge = await inThisProcess(job, aheadAt(24 * 60 + QUIET_MINUTES))
  await checkAgainstFreshBuild(bench, job)
  return { job, hour, minutes, merge, mostFiles, before }
})

export async function wholeDay(bench: Bench): Promise<string[]> {
  const { job, hour, minutes, merge, mostFiles, before } = await simulatedDay(bench)
  const ways = Object.entries({ 'in one process': false, 'as whole commands': true }).map(
    ([way, isCommand]) => {
      const of = (some: Minute[]): Timing => meansOf(some.filter(({ network }) => !network === isCommand))
      return { way, first: of(minutes.slice(0, hour)), last: of(minutes.slice(-hour)) }
    },
  )
  const timings = ways.flatMap(({ way, first, last }) => [
    [`The first hour, ${way}`, first],
    [`The last hour, ${way}`, last],
  ])
  const kept = [...sizesIn(job.lake)].map(([folder, size]) => [
    `Of those, in ${folder}/`,
    bytes(size - (before.folders.get(folder) ?? 0)),
  ])
  return [
    `${describeSet(bench, SET)}, in ${count(minutes.length, 'upload')} with late events and repeats. Times are ` +
      `means. The tables equal a fresh build at ${CHECKS} points of the day, and once it is quiet.`,
    timingTable({ ...Object.fromEntries(timings), 'The run on the quiet day': meansOf([merge]) }),
    table(
      ['Figure', 'Measured'],
      [
        ['The most files that the day had in a folder of tables/', count(mostFiles)],
        ['The same, once it is quiet', count(mostFilesIn(job.lake))],
        ['Bytes kept', bytes(sizeOf(filesBelow(job.lake)) - before.lake)],
        ...kept,
      ],
    ),
    barTable(
      atMost('How often a row is written', await writesOfARow(job.lake), 8),
      ...ways.map(({ way, first, last }) =>
        atMost(`The last hour's time against the first's, ${way}`, last.seconds / first.seconds, 1.5),
      ),
    ),
  ]
}

/** On disk, so that the runs in this process do not share their heap with a million lines. */
function prepareUploads(bench: Bench, { raw }: Job, uploads: number): string[] {
  const waiting = newFolder(bench)
  let number = 0
  for (const lines of asStream(holdBack(raw, scaled(bench, SET.events)), 0, uploads)) {
    addUpload(waiting, number++, lines)
  }
  return logsIn(waiting)
}

async function inThisProcess(job: Job, aheadMs: number): Promise<Minute> {
  const network = new Network()
  const [startedAt, cpuBefore] = [performance.now(), process.cpuUsage()]
  await runOver(network, job, { now: () => Date.now() + aheadMs })
  const { user, system } = process.cpuUsage(cpuBefore)
  const seconds = (performance.now() - startedAt) / 1000
  return {
    seconds,
    cpuSeconds: (user + system) / 1e6,
    megabytes: process.memoryUsage.rss() / 2 ** 20,
    network,
  }
}

async function asCommand(job: Job, aheadMs: number): Promise<Minute> {
  const { command, args } = pipeline(job)
  const clock = pathToFileURL(fromRoot('dist/bench/support/clock-ahead.js'))
  const env = { CLOCK_AHEAD_MS: String(aheadMs) }
  return { ...(await measure({ command, args: [`--import=${clock}`, ...args], env })), network: null }
}

function mostFilesIn(lake: string): number {
  const files = DAY_TABLES.flatMap((name) => filesBelow(join(lake, 'tables', name)))
  return Math.max(
    ...[...groupBy(files, (file) => join(dirname(file), basename(file).slice(0, 10))).values()].map(
      ({ length }) => length,
    ),
  )
}

function sizesIn(lake: string): Map<string, number> {
  const folders = readdirSync(lake, { withFileTypes: true }).filter(
    (entry) => entry.isDirectory() && entry.name !== PRIVATE_FOLDER,
  )
  return new Map(folders.map(({ name }) => [name, sizeOf(filesBelow(join(lake, name)))]))
}

/** The day is shorter than the retention, so every file that was written is still there. */
async function writesOfARow(lake: string): Promise<number> {
  const files = filesBelow(join(lake, 'data')).filter((file) => file.endsWith('.parquet'))
  let [written, final] = [0, 0]
  for (const name of tablesOfKind('event')) {
    const own = files.filter((file) => basename(file).startsWith(`${name}-`))
    const [counted] = await query<{ rows: string }>(
      `SELECT sum(num_rows) AS rows FROM parquet_file_metadata([${own.map(quotedString)}])`,
    )
    written += Number(counted?.rows)
    final += await countRows(lake, name)
  }
  if (written >= final) return written / final
  throw new Error(`The tables have ${final} events, but their files under data/ hold only ${written}.`)
}
