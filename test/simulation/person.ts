import { weighted } from '../../cli/generate/random.ts'
import { ERASED_USER } from './erasure.ts'
import { RAW_KEYS, RULES, STREAM_KEYS } from './raw-files.ts'
import { MINUTE } from './scheduler.ts'
import { committedReading, OWN_FIELD } from './verdict.ts'
import type { World } from './world.ts'

const [NEVER_ARCHIVED, ...ARCHIVABLE] = RAW_KEYS
const REQUESTS = weighted<object>(
  [{}, 6],
  [{ rebuild: true }, 2],
  [{ prune: true }, 2],
  [{ reload: true }, 1],
  [{ days: { from: '2018-11-01', to: '2018-11-01' } }, 1],
  [{ songsLayout: 'year' }, 1],
  [{ eventFields: [OWN_FIELD] }, 2],
  [{ dropFields: ['place'] }, 1],
  [{ rules: RULES }, 3],
  [{ rules: {} }, 1],
  [{ dropFields: ['place'], eventFields: [OWN_FIELD] }, 2],
)

/** What people do to a pipeline, wisely or not. */
export class Person {
  /** The raw files whose rows someone has asked to drop, if they are gone. */
  readonly mayBeDropped = new Set<string>()
  /** Only a resync is sure to look at what another engine did. */
  hasMeddled = false
  readonly #world: World

  constructor(world: World) {
    this.#world = world
  }

  upload() {
    return this.#world.rawFiles.upload(this.#world.random.pick(RAW_KEYS))
  }

  /** Far enough apart for most files to get a run of their own. */
  stream() {
    const { rawFiles, scheduler } = this.#world
    for (const [i, key] of STREAM_KEYS.entries())
      scheduler.after(2 * i * MINUTE, () => void rawFiles.upload(key))
  }

  /** Only what the lake has taken in, and never every file, since a prune then refuses. */
  async archive(key = this.#world.random.pick(ARCHIVABLE)) {
    const { raw, rawFiles, skewMs } = this.#world
    const reading = await committedReading(this.#world, key)
    // By time, since a matching version may be that of an earlier upload, with another still in the inbox.
    if (reading?.readAt - skewMs > (await raw.stat(key))?.modifiedAt) await rawFiles.archive(key)
  }

  async archiveAll() {
    for (const key of ARCHIVABLE) await this.archive(key)
  }

  run(request = this.#world.random.pick(REQUESTS)) {
    const { random, cloud, machines } = this.#world
    for (const key of request.prune ? RAW_KEYS : (request.forget ?? [])) this.mayBeDropped.add(key)
    const { days, ...flags } = request
    if (random.chance(0.4) && !('songsLayout' in request || 'eventFields' in request || 'rules' in request))
      cloud.start({ ...flags, ...days })
    else machines.run(request, random.pick(['laptop', 'server']))
  }

  /** It is refused if the file is there. */
  forget() {
    this.run({ forget: [this.#world.random.pick(ARCHIVABLE)] })
  }

  /** The watchdog sees to it that this field never reaches the lake. */
  runRefused() {
    this.run({ forget: [NEVER_ARCHIVED], eventFields: ['refused:text'] })
  }

  erase() {
    this.#world.cloud.start({ erase: [ERASED_USER] })
  }

  abort() {
    this.#world.cloud.abortAll()
  }

  meddle() {
    this.hasMeddled = true
    return this.#world.iceberg.writeFromOutside()
  }

  /** The files stay as they are, and the place that the Iceberg metadata names is no more. */
  moveLake() {
    this.#world.scheduler.note('the lake is moved')
    this.#world.lakeLocation += '-moved'
    this.#world.needsRun = true
  }

  /** Deletes the head, or puts back one of its earlier versions. */
  async harmHead() {
    const { lake, random, scheduler, watchdog } = this.#world
    if (watchdog.lastCommit === null) return
    const older = random.chance(0.5) ? random.pick(watchdog.heads) : null
    scheduler.note(older ? `the head is put back to ${Buffer.from(older)}` : 'the head is deleted')
    await (older ? lake.put('head.json', older) : lake.delete(['head.json']))
    await watchdog.noteHarm()
    this.#world.iceberg.isGlueForgotten = true
    this.#world.needsRun = true
  }
}
