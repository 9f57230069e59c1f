import { deepStrictEqual, equal, ok } from 'node:assert'
import { decodeAvro } from '../../shared/iceberg/avro.ts'
import { TABLE_NAMES } from '../../shared/tables/registry.ts'
import {
  commitFromOutside,
  currentOf,
  hintKey,
  metadataOf,
  versionKey,
  versionOf,
} from '../iceberg/support.ts'
import type { World } from './world.ts'

const DELETED = 2

const keyIn = (path: string) => path.slice(path.indexOf('/') + 1)

/** What readers of the Iceberg tables are owed, whether they come by a table's hint or by Glue. */
export class IcebergWatch {
  readonly #world: World
  /** Each table's files, by commit. */
  readonly #commits: Record<string, string[]>[] = []
  /** The last commit that each way to a table has led to. */
  readonly #shown = new Map<string, number>()
  /** By manifest list, which never changes. */
  readonly #contents = new Map<string, { manifests: string[]; files: string[] }>()

  /** By table, the oldest version that the command's erasure spared, until Glue has reached it. */
  readonly #awaitedInGlue = new Map<string, number>()

  /** The head says which version Glue names. After harm to it, the command may delete that until the stack has run. */
  isGlueForgotten = false

  constructor(world: World) {
    this.#world = world
  }

  noteCommit(sequence: number, files: Record<string, string[]>) {
    this.#commits[sequence] = files
  }

  /**
   * The command cannot reach Glue, and an erasure does not wait for the stack's next run to move it on. Until
   * then, a stalled run's update may still point Glue at another of the deleted versions.
   */
  async noteErasedWithoutGlue(table: string) {
    this.#awaitedInGlue.set(table, Number(await versionOf(this.#world.lake, table)))
  }

  /** Loses the race, as an engine would, if the next version is taken. */
  async writeFromOutside() {
    const { lake, random, scheduler } = this.#world
    const table = random.pick(TABLE_NAMES)
    const key = await commitFromOutside(lake, table).catch(() => null)
    if (key) scheduler.note(`an outside writer commits ${key}`)
  }

  /** A table shows exactly some commit, never an earlier one than before, and all its snapshots are whole. */
  async check(tables = TABLE_NAMES) {
    const { lake, cloud } = this.#world
    for (const table of tables) {
      if (await lake.stat(hintKey(table)))
        await this.#checkVersion('The hint', table, await versionOf(lake, table))
      const version = cloud.glue.locationOf(table)?.match(/v(\d+)\.metadata/)[1]
      if (!version || this.isGlueForgotten || Number(version) < this.#awaitedInGlue.get(table)) continue
      this.#awaitedInGlue.delete(table)
      await this.#checkVersion('Glue', table, version)
    }
  }

  async assertCaughtUp({ inGlue }) {
    const { lake, cloud, lakeLocation } = this.#world
    for (const table of TABLE_NAMES) {
      const version = await versionOf(lake, table)
      const snapshot = currentOf(await metadataOf(lake, table, version))
      ok(snapshot.summary['sparkify.commit'], `${table} still shows an outside commit`)
      const paths = this.#commits.at(-1)[table].map((key) => `${lakeLocation}/${key}`)
      deepStrictEqual((await this.#contentOf(snapshot)).files, paths.sort())
      if (inGlue) equal(cloud.glue.locationOf(table), `${lakeLocation}/${versionKey(table, version)}`)
    }
  }

  async #checkVersion(way: string, table: string, version) {
    const { lake } = this.#world
    const metadata = await metadataOf(lake, table, version)
    const commit = Number(currentOf(metadata).summary['sparkify.commit'])
    if (Number.isNaN(commit)) return
    const before = this.#shown.get(way + table) ?? 0
    ok(commit >= before, `${way} took ${table} back from commit ${before} to ${commit}`)
    this.#shown.set(way + table, commit)
    for (const snapshot of metadata.snapshots) {
      const { manifests, files } = await this.#contentOf(snapshot)
      deepStrictEqual(files.map(keyIn), this.#commits[snapshot.summary['sparkify.commit']][table].toSorted())
      for (const path of [snapshot['manifest-list'], ...manifests, ...files])
        ok(await lake.stat(keyIn(path)), `${way} leads to a snapshot of ${table} that lacks ${path}`)
    }
  }

  async #contentOf({ 'manifest-list': list }) {
    if (!this.#contents.has(list)) {
      const read = async (path) => decodeAvro((await this.#world.lake.get(keyIn(path))).bytes)
      const manifests = (await read(list)).map(({ manifest_path }) => manifest_path)
      const entries = (await Promise.all(manifests.map(read))).flat()
      const files = entries.flatMap(({ status, data_file }) =>
        status === DELETED ? [] : data_file.file_path,
      )
      this.#contents.set(list, { manifests, files: files.sort() })
    }
    return this.#contents.get(list)
  }
}
