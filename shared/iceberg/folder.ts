import { isAbsolute, sep } from 'node:path'
import { collect } from '../collections.ts'
import { digest } from '../digest.ts'
import { jsonBytes, parseJson, readFile } from '../lake/files.ts'
import { realPath } from '../storage/real-path.ts'
import type { ObjectInfo, Store } from '../storage/store.ts'
import type { TableName } from '../tables/registry.ts'
import { decodeAvro } from './avro.ts'
import type { TableMetadata } from './metadata.ts'

/** Other writers copy a table's properties into their versions, so only a digest tells ours from theirs. */
const SEAL = 'sparkify.seal'

/** A listing of a table's metadata files and its hint. */
export interface Versions {
  /** Oldest first. */
  files: (ObjectInfo & { number: number })[]
  hint: ObjectInfo | undefined
}

/** What every path starts with. Links are resolved, so that another way to the same folder is no move. */
export function rootOf({ location }: Store): string {
  return `${isAbsolute(location) ? realPath(location).replaceAll(sep, '/').replace(/\/$/, '') : location}/`
}

/** The number in the name of a `v<N>.metadata.json`, which other writers may have compressed. */
export function versionIn(path: string): number | null {
  const number = path.match(/\/v(\d{1,15})(\.gz)?\.metadata\.json(\.gz)?$/)?.[1]
  return number === undefined ? null : Number(number)
}

/** Whether `avroKey` made this key. */
export function isOwnAvro(key: string): boolean {
  return /\/metadata\/(manifest|list)-\d+\.[\da-f]{20}\.avro$/.test(key)
}

/** The lake's key for a path in our metadata, wherever the lake lay when that was written. */
export function keyIn(path: string, { location }: Pick<TableMetadata, 'location'>): string {
  return path.slice(location.lastIndexOf('/iceberg/') + 1)
}

/** One table's files under `iceberg/`, laid out as readers expect of a table that needs no catalog. */
export class TableFolder {
  readonly lake: Store
  readonly table: TableName
  /** The table's absolute path or URL. */
  readonly location: string
  readonly prefix: string
  readonly hintKey: string
  readonly #root: string

  constructor(lake: Store, table: TableName, root = rootOf(lake)) {
    this.lake = lake
    this.table = table
    this.#root = root
    this.location = this.pathOf(`iceberg/${table}`)
    this.prefix = `iceberg/${table}/metadata/`
    this.hintKey = `${this.prefix}version-hint.text`
  }

  pathOf(key: string): string {
    return this.#root + key
  }

  versionKey(version: number): string {
    return `${this.prefix}v${version}.metadata.json`
  }

  avroKey(kind: 'manifest' | 'list', snapshotId: number, bytes: Uint8Array): string {
    return `${this.prefix}${kind}-${snapshotId}.${digest(bytes)}.avro`
  }

  /** The hint's name starts with a `v` too, so one listing finds both and passes over the manifests. */
  async listVersions(): Promise<Versions> {
    return this.versionsAmong(await collect(this.lake.list(`${this.prefix}v`)))
  }

  versionsAmong(objects: readonly ObjectInfo[]): Versions {
    const files = objects.flatMap((object) => {
      const number = versionIn(object.key)
      return number === null ? [] : { ...object, number }
    })
    return {
      files: files.sort((a, b) => a.number - b.number),
      hint: objects.find(({ key }) => key === this.hintKey),
    }
  }

  /** `null` unless it is there, and is exactly what `writeVersion` wrote. */
  async readVersion(version: number): Promise<TableMetadata | null> {
    const object = await this.lake.get(this.versionKey(version))
    try {
      const stored = parseJson<TableMetadata>(object?.bytes ?? new Uint8Array())
      const { [SEAL]: seal, ...properties } = stored.properties
      const metadata = { ...stored, properties }
      return seal === sealOf(version, metadata) ? metadata : null
    } catch {
      return null
    }
  }

  /**
   * Makes `metadata` the table's current version, or throws a `ConflictError` if anyone has written a version
   * or the hint since `seen` was listed. Answers with the `stampOf` the listing that results.
   */
  async writeVersion(version: number, metadata: TableMetadata, seen: Versions): Promise<string> {
    const sealed = { ...metadata, properties: { ...metadata.properties, [SEAL]: sealOf(version, metadata) } }
    const file = await this.lake.put(this.versionKey(version), jsonBytes(sealed), { version: null })
    // With no newline, which some readers would take for part of the number.
    const hint = Buffer.from(String(version))
    return stamp(
      version,
      file,
      await this.lake.put(this.hintKey, hint, { version: seen.hint?.version ?? null }),
    )
  }

  /** Reads a manifest or a manifest list that `metadata` leads to. Throws a `DamagedLakeError` if it cannot. */
  async readAvro<Item>(path: string, metadata: Pick<TableMetadata, 'location'> = this): Promise<Item[]> {
    return decodeAvro(await readFile(this.lake, keyIn(path, metadata)))
  }
}

/** Changes whenever the newest version or the hint does. */
export function stampOf({ files, hint }: Versions): string {
  return stamp(files.at(-1)?.number, files.at(-1)?.version, hint?.version)
}

function stamp(...parts: unknown[]): string {
  return digest(JSON.stringify(parts))
}

function sealOf(version: number, metadata: TableMetadata): string {
  return stamp(version, metadata)
}
