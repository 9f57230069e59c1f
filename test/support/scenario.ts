import { join } from 'node:path'
import { expect } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { parseRules } from '../../shared/raw/rules.ts'
import { inProcess } from '../../shared/run/perform.ts'
import { runPipeline } from '../../shared/run/runner.ts'
import { FAN_OUTS } from '../../shared/run/steps.ts'
import { addToReport, NOTHING_TO_REPORT } from '../../shared/steps/batches.ts'
import { normalize } from '../../shared/steps/ingest/normalize.ts'
import { createPipeline, DEFAULT_LIMITS } from '../../shared/steps/pipeline.ts'
import { DuckDbWarehouse } from '../../shared/warehouse/duckdb.ts'
import { MemoryStore } from './memory-store.ts'
import { expectedTables, expectedWarehouse, requestFor } from './model.ts'
import { readTables, readWarehouse, withoutIds } from './read-tables.ts'
import { jsonLines } from './records.ts'
import { tempFolder } from './temp.ts'
import { watch } from './watched-store.ts'

/** So small that a handful of records makes many parts, slices, pages, batches and commits. */
export const TINY_LIMITS = {
  batchFiles: 2,
  partRows: 3,
  commitFiles: 3,
  sliceRows: 3,
  layerRows: 1,
  batchRows: 4,
  shardRows: 1,
  pageBytes: 600,
}

/** Raw files, a lake and a warehouse, with the real steps between them and the model's view beside them. */
export class Scenario {
  /** The records that the tables should reflect after the next run, by raw file. */
  files = new Map()
  /** The own fields that the tables should have, as the model takes them. */
  fields = []
  /** The entries of the rule `exclude` that they should follow. */
  exclude = []
  now = Date.UTC(2026, 0)

  constructor({ limits = {}, warehouse = true, raw = new MemoryStore(), lake = null } = {}) {
    const clock = { now: () => this.now++ }
    this.raw = watch(raw)
    this.lake = watch(lake ?? new MemoryStore({ now: () => this.now }))
    this.warehousePath = warehouse ? join(tempFolder(), 'warehouse.duckdb') : null
    this.pipeline = createPipeline({
      raw: this.raw,
      lake: this.lake,
      limits: { ...DEFAULT_LIMITS, ...limits },
      clock,
    })
  }

  /** Another scenario with the same files, lake and time, and no warehouse. It is quicker than building one. */
  async copy() {
    const copy = new Scenario({ limits: this.pipeline.limits, warehouse: false })
    Object.assign(copy, { now: this.now, files: new Map(this.files), fields: this.fields })
    for (const store of ['raw', 'lake']) {
      for await (const { key } of this[store].list(''))
        await copy[store].put(key, (await this[store].get(key)).bytes)
    }
    return copy
  }

  async upload(key, records, text = jsonLines(records)) {
    await this.raw.unwatched.put(key, Buffer.from(text))
    this.files.set(key, records)
  }

  /** Deletes a raw file, whose rows stay until a prune. */
  archive(key) {
    return this.raw.unwatched.delete([key])
  }

  /** What an upload's event does. */
  normalize(...keys) {
    return normalize(
      this.pipeline,
      keys.map((key) => ({ key, size: 0 })),
    )
  }

  /** Earlier runs count as dead, so this one takes over from any that still holds the lease. */
  async run(request = {}, { openWarehouse = () => this.#openDuckDb(), ...hostOverrides } = {}) {
    const pipeline = { ...this.pipeline, openWarehouse }
    this.repairs = []
    this.raw.calls.length = 0
    this.lake.calls.length = 0
    const host = {
      ...inProcess(pipeline),
      owner: { kind: 'execution', arn: 'scenario' },
      isAlive: async () => false,
      async fanOut({ fanOut }, run, batches) {
        const reports = []
        for (let batch = batches - 1; batch >= 0; batch--)
          reports.push(addToReport(NOTHING_TO_REPORT, await FAN_OUTS[fanOut](pipeline, run, batch)))
        return reports
      },
      ...hostOverrides,
    }
    const summary = await runPipeline(pipeline, host, request)
    this.repairs = summary.warnings.filter((warning) => warning.startsWith('Put right'))
    for (const key of request.prune ? this.files.keys() : []) {
      if (!(await this.raw.unwatched.stat(key))) this.files.delete(key)
    }
    return summary
  }

  async #openDuckDb() {
    return this.warehousePath && DuckDbWarehouse.open(this.warehousePath, this.lake)
  }

  tables() {
    return readTables(this.lake.unwatched)
  }

  /** Checks the lake against the model and the warehouse against the lake, and returns the lake's tables. */
  async verify() {
    const tables = await this.tables()
    expect(withoutIds(tables)).toEqual(await expectedTables(this.files, this.fields, this.exclude))
    if (this.warehousePath)
      expect(await readWarehouse(this.warehousePath)).toEqual(expectedWarehouse(tables, this.fields))
    return tables
  }

  /** Also checks that a new lake, built from the same files in one go, has the same rows and ids. */
  async verifyAgainstFreshBuild() {
    const fresh = new Scenario({ warehouse: false })
    for (const [key, records] of this.files) await fresh.upload(key, records)
    await fresh.run({ ...requestFor(this.fields), rules: parseRules({ events: { exclude: this.exclude } }) })
    const tables = await this.verify()
    expect(tables).toEqual(await fresh.tables())
    return tables
  }
}

export const keysOf = async ({ lake }, prefix = '') =>
  (await collect(lake.list(prefix))).map(({ key }) => key)

/** A scenario that has had one run over the given files. */
export async function built(files, options = {}) {
  const scenario = new Scenario(options)
  for (const [key, records] of Object.entries(files)) await scenario.upload(key, records)
  scenario.summary = await scenario.run(options.request)
  return scenario
}
