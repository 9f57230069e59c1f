import { Readable } from 'node:stream'
import avro from 'avsc'
import { parquetReadObjects } from 'hyparquet'
import { expect } from 'vitest'
import { updateHead } from '../../shared/lake/head.ts'
import { inProcess } from '../../shared/run/perform.ts'
import { snapshot } from '../../shared/steps/snapshot.ts'
import { isDayTable, TABLE_NAMES } from '../../shared/tables/registry.ts'
import { mapValues, plain, sorted } from '../support/model.ts'

// A reader of Iceberg tables that shares no code with the writer, for tests that cannot wait for an engine.

export const hintKey = (table) => `iceberg/${table}/metadata/version-hint.text`
export const versionKey = (table, version) => `iceberg/${table}/metadata/v${version}.metadata.json`

async function bytesOf(lake, key) {
  const object = await (lake.unwatched ?? lake).get(key)
  if (!object) throw new Error(`${key} is missing`)
  return Buffer.from(object.bytes)
}

export async function versionOf(lake, table) {
  return Number(await bytesOf(lake, hintKey(table)))
}

export async function metadataOf(lake, table, version) {
  return JSON.parse(await bytesOf(lake, versionKey(table, version ?? (await versionOf(lake, table)))))
}

export function keyOf(metadata, path) {
  const root = metadata.location.replace(/iceberg\/\w+$/, '')
  expect(path.slice(0, root.length)).toBe(root)
  return path.slice(root.length)
}

export async function recordsIn(lake, key) {
  return Readable.from([await bytesOf(lake, key)])
    .pipe(new avro.streams.BlockDecoder())
    .toArray()
}

export const currentOf = (metadata) =>
  metadata.snapshots.find((snapshot) => snapshot['snapshot-id'] === metadata['current-snapshot-id'])

export const commitsOf = ({ snapshots }) => snapshots.map(({ summary }) => Number(summary['sparkify.commit']))

/** All of a snapshot's entries, those of deleted files too. */
export async function entriesOf(lake, metadata, snapshot = currentOf(metadata)) {
  const entries = []
  for (const { manifest_path } of await recordsIn(lake, keyOf(metadata, snapshot['manifest-list'])))
    entries.push(...(await recordsIn(lake, keyOf(metadata, manifest_path))))
  return entries
}

export async function rowsOf(lake, metadata, snapshot = currentOf(metadata)) {
  const rows = []
  for (const { status, data_file } of await entriesOf(lake, metadata, snapshot)) {
    if (status === 2) continue
    const file = new Uint8Array(await bytesOf(lake, keyOf(metadata, data_file.file_path))).buffer
    expect(file.byteLength).toBe(data_file.file_size_in_bytes)
    rows.push(...(await parquetReadObjects({ file })))
  }
  return sorted(rows.map((row) => mapValues(row, (v) => (v instanceof Date ? v.getTime() : plain(v)))))
}

export async function icebergTables(lake) {
  const tables = {}
  for (const table of TABLE_NAMES) tables[table] = await rowsOf(lake, await metadataOf(lake, table))
  return tables
}

/** A scenario's tables, checked against the model, without the columns that only the folders of `tables/` have. */
export async function modelTables(scenario) {
  return mapValues(await scenario.verify(), (rows, table) =>
    isDayTable(table) ? sorted(rows.map(({ year: _year, month: _month, ...row }) => row)) : rows,
  )
}

export async function verifyIceberg(scenario) {
  expect(await icebergTables(scenario.lake)).toEqual(await modelTables(scenario))
}

/** Commits as another engine would: the next version, with the table's properties, and then the hint. */
export async function commitFromOutside(lake, table) {
  const version = (await versionOf(lake, table)) + 1
  const metadata = await metadataOf(lake, table)
  const foreign = { ...currentOf(metadata), 'snapshot-id': 1, summary: { operation: 'append' } }
  const next = { ...metadata, snapshots: [...metadata.snapshots, foreign], 'current-snapshot-id': 1 }
  await lake.put(versionKey(table, version), Buffer.from(JSON.stringify(next)), { version: null })
  await lake.put(hintKey(table), Buffer.from(String(version)))
  return versionKey(table, version)
}

/** Runs a scenario with options for the Iceberg step, and answers with that step's warnings. */
export async function warningsOf(scenario, { forget = false } = {}) {
  const warnings = []
  const { perform } = inProcess(scenario.pipeline)
  await scenario.run(
    {},
    {
      async perform(stage, run) {
        if (stage.step !== 'snapshot') return perform(stage, run)
        // As the commit of an erasure asks for it. The sweeps are marked as done, since only this step is wanted.
        const erasure = { revision: 1, since: 0, sweeps: 2, oldestUsableList: 0 }
        if (forget) await updateHead(scenario.lake, () => ({ erasure }))
        const result = await snapshot(scenario.pipeline, run)
        warnings.push(...result.warnings)
        return result
      },
    },
  )
  return warnings
}
