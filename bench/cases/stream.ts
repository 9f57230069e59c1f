import { count } from '../../cli/output/text.ts'
import { chunks, sum } from '../../shared/collections.ts'
import { runOver } from '../steps/in-process.ts'
import { type Bench, newFolder, scaled } from '../support/bench.ts'
import { checkAgainstFreshBuild, type Job, pipeline } from '../support/contenders.ts'
import { busyDay, type DataSet, describeSet, filesBelow, MILLION, sizeOf } from '../support/data.ts'
import { inputOf } from '../support/lakes.ts'
import { meansOf, measure, mediansOf, type Usage } from '../support/measure.ts'
import { Network } from '../support/network.ts'
import { atMost, type Bar, barTable, bytes, timingTable } from '../support/report.ts'
import {
  addUpload,
  asStream,
  besides,
  holdBack,
  linesOf,
  logsIn,
  timeOf,
  withTime,
} from '../support/uploads.ts'

const UPLOADS = 40
const UPLOAD_EVENTS = 250
const FEW = 20
const MB = 2 ** 20
const AS_FRESH = 'The tables equal a fresh build.'

interface Run extends Usage {
  /** How much the lake grew. */
  bytesKept: number
}

export async function stream(bench: Bench): Promise<string[]> {
  const [busy, quiet] = [await streamInto(bench, 300_000), await streamInto(bench, 3000)]
  // They take turns, so that a slow spell of the machine falls on both.
  for (let upload = 0; upload < UPLOADS; upload++) {
    for (const { job, uploads, runs } of [busy, quiet]) runs.push(await runWith(job, uploads[upload] ?? []))
  }
  for (const { job } of [busy, quiet]) await checkAgainstFreshBuild(bench, job)
  const [slow, fast] = [meansOf(busy.runs), meansOf(quiet.runs)]
  return [
    `${UPLOADS} uploads of ${scaled(bench, UPLOAD_EVENTS)} events, with late ones and repeats. ` +
      `These are means, so that merges count. ${AS_FRESH}`,
    timingTable({ [busy.title]: slow, [quiet.title]: fast }),
    barTable(
      keeps('Bytes kept for each run', sum(busy.runs, (run) => run.bytesKept) / UPLOADS, 0.5),
      atMost('Time against the small day', slow.seconds / fast.seconds, 1.5),
    ),
  ]
}

export async function lateEvent(bench: Bench): Promise<string[]> {
  const set = busyDay(3_000_000)
  const job = await jobOf(bench, set)
  const morning = linesOf(logsIn(job.raw)[0] as string).filter(isPlay)
  const uploads = chunks(holdBack(job.raw, 2 * FEW * bench.repeats), FEW)
  await measure(pipeline(job))
  const onTime: Run[] = []
  const late: Run[] = []
  for (const [n, [first = [], second = []]] of chunks(uploads, 2).entries()) {
    onTime.push(await runWith(job, first))
    late.push(await runWith(job, second.with(0, besides(morning[n] as string, 0))))
  }
  const [fast, slow] = [mediansOf(onTime), mediansOf(late)]
  return [
    `${FEW} events into ${describeSet(bench, set)}.`,
    timingTable({ 'None late': fast, 'One from the early morning': slow }),
    barTable(atMost('CPU time against none late', slow.cpuSeconds / fast.cpuSeconds, 1.5)),
  ]
}

export async function manyFiles(bench: Bench): Promise<string[]> {
  const set = busyDay(100_005)
  const job = await jobOf(bench, set)
  const last = holdBack(job.raw, 5)
  const files = chunks(holdBack(job.raw, scaled(bench, set.events) - last.length), 2)
  for (const [n, lines] of files.entries()) addUpload(job.raw, n, lines)
  await measure(pipeline(job))
  const { bytesKept } = await runWith(job, last)
  return [
    `5 events into a day that came in ${count(files.length, 'file')}.`,
    barTable(keeps('Bytes kept', bytesKept, 0.5)),
  ]
}

export async function manyUsers(bench: Bench): Promise<string[]> {
  const set: DataSet = { ...MILLION, events: 240_000, variant: 'userPerEvent' }
  const job = await jobOf(bench, set)
  await measure(pipeline(job))
  const events = logsIn(job.raw).flatMap(linesOf)
  const plays = events.filter(isPlay)
  const lastTime = timeOf(events.at(-1) as string)
  const edits: Record<string, (line: string, n: number) => string> = {
    'known users': (line) => line,
    'new users': (line, n) => line.replace(/"userId":"\d+"/, `"userId":"${events.length + n + 1}"`),
    'users whose level changed': (line) =>
      line.replace(/"level":"(\w+)"/, (_, level) => `"level":"${level === 'free' ? 'paid' : 'free'}"`),
  }
  const bars: Bar[] = []
  for (const [whose, edit] of Object.entries(edits)) {
    const lines = Array.from({ length: FEW }, (_, n) => {
      const play = plays[Math.floor((n * plays.length) / FEW) + bars.length] as string
      return withTime(edit(play, n), lastTime + 1 + bars.length * FEW + n)
    })
    bars.push(keeps(`Bytes kept, from ${whose}`, (await runWith(job, lines)).bytesKept, 1))
  }
  await checkAgainstFreshBuild(bench, job)
  return [`${FEW} events into ${describeSet(bench, set)}. ${AS_FRESH}`, barTable(...bars)]
}

export async function matchIndex(bench: Bench): Promise<string[]> {
  const set = busyDay(3000)
  const job = await jobOf(bench, set)
  const held = holdBack(job.raw, FEW)
  await measure(pipeline(job))
  const isIndex = (path: string): boolean => /\/match-index[^/]*$/.test(path)
  const whole = sizeOf(filesBelow(job.lake).filter(isIndex))
  addUpload(job.raw, 0, held)
  const network = new Network()
  await runOver(network, job)
  await checkAgainstFreshBuild(bench, job)
  const read = sum(network.gets, ({ key, size }) => (isIndex(key) ? size : 0))
  return [
    `${FEW} events into ${describeSet(bench, set)}. They read ${bytes(read)} of the match index's ` +
      `${bytes(whole)}, in a run of ${count(network.requests, 'request')}. ${AS_FRESH}`,
    barTable(atMost('Bytes read against the whole index', read / whole, 0.5)),
  ]
}

async function streamInto(
  bench: Bench,
  events: number,
): Promise<{ title: string; job: Job; uploads: string[][]; runs: Run[] }> {
  const job = await jobOf(bench, busyDay(events + UPLOADS * UPLOAD_EVENTS))
  const lines = logsIn(job.raw).flatMap(linesOf)
  const first = scaled(bench, events)
  holdBack(job.raw, lines.length - first)
  await measure(pipeline(job))
  return {
    title: `Into a day of ${count(first)}`,
    job,
    uploads: [...asStream(lines, first, UPLOADS)],
    runs: [],
  }
}

async function jobOf(bench: Bench, set: DataSet): Promise<Job> {
  return { ...(await inputOf(bench, set)), lake: newFolder(bench) }
}

async function runWith(job: Job, lines: readonly string[]): Promise<Run> {
  addUpload(job.raw, logsIn(job.raw).length, lines)
  const before = sizeOf(filesBelow(job.lake))
  const { stdout, ...usage } = await measure(pipeline(job))
  const { read } = JSON.parse(stdout).records
  if (read !== lines.length)
    throw new Error(`An upload has ${lines.length} events, but its run read ${read}.`)
  return { ...usage, bytesKept: sizeOf(filesBelow(job.lake)) - before }
}

function isPlay(line: string): boolean {
  return line.includes('"page":"NextSong"')
}

function keeps(figure: string, bytesKept: number, limitMb: number): Bar {
  return atMost(figure, bytesKept, limitMb * MB, bytes)
}
