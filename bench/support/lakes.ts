import { runOver } from '../steps/in-process.ts'
import { type Bench, shared } from './bench.ts'
import { type Build, build, buildInTurn, duckDb, type Job, pipeline } from './contenders.ts'
import { addLogs, type DataSet, generated, laterDay, MILLION, TEN_MILLION, workingCopy } from './data.ts'
import { measure, repeat, type Timing } from './measure.ts'
import { Network } from './network.ts'

export interface AddedDay {
  timing: Timing
  requests: number
  bytesRead: number
}

// Several cases measure or extend these, so each is made once.
export const millionBuilds = shared(async (bench) =>
  buildInTurn(bench, { pipeline, duckDb }, await inputOf(bench, MILLION)),
)
export const millionLake = async (bench: Bench): Promise<Build> => (await millionBuilds(bench)).pipeline
export const tenMillionLake = shared(async (bench) =>
  build(bench, pipeline, await inputOf(bench, TEN_MILLION), bench.slowRepeats),
)
export const dayAfterThirty = shared(async (bench) => addDays(bench, await millionLake(bench)))

/** Each timed run adds a further day. One more is counted but not timed, as counting needs a single thread. */
export async function addDays(bench: Bench, job: Job): Promise<AddedDay> {
  const upload = async (day: number): Promise<void> => addLogs(await generated(bench, laterDay(day)), job.raw)
  const timing = await repeat(bench.repeats, async (day) => {
    await upload(day)
    return measure(pipeline(job))
  })
  await upload(bench.repeats)
  const network = new Network()
  await runOver(network, job)
  return { timing, requests: network.requests, bytesRead: network.bytesRead }
}

async function inputOf(bench: Bench, set: DataSet): Promise<Omit<Job, 'lake'>> {
  return { raw: workingCopy(bench, await generated(bench, set)), layout: 'year' }
}
