import { isAscii, isUtf8 } from 'node:buffer'
import { execFileSync } from 'node:child_process'
import { mkdtempSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { mapInParallel } from '../../shared/concurrency.ts'
import { FolderStore } from '../../shared/storage/folder.ts'
import { BIN, ROOT, succeed } from '../support/cli.ts'
import { expectedTables, mapValues } from '../support/model.ts'
import { readTables, withoutIds } from '../support/read-tables.ts'
import { jsonLines } from '../support/records.ts'
import { tempFolder } from '../support/temp.ts'

const { SPARKIFY_DATA, SPARKIFY_LAKE_CHECKER } = process.env
/** The model takes clean records only, and the real ones need the checker's text repair. */
const USES_REAL_DATA = Boolean(SPARKIFY_DATA && SPARKIFY_LAKE_CHECKER)

/** What has been uploaded, mirrored as clean files in a folder for a second opinion on the tables. */
export class RawData {
  /** The ETag of each uploaded file. */
  versions = new Map()

  constructor(parent, bucket) {
    this.folder = mkdtempSync(join(parent, 'raw-'))
    this.mirror = new FolderStore(this.folder)
    this.bucket = bucket
  }

  /** A real set if there is one, and generated data otherwise. */
  async uploadSet(name = 'sample') {
    if (USES_REAL_DATA)
      execFileSync('tar', ['-xzf', resolve(SPARKIFY_DATA, `${name}.tar.gz`), '-C', this.folder])
    else await succeed(process.execPath, [BIN, 'generate', this.folder, '--events', '5000', '--songs', '70'])
    const files = (await collect(this.mirror.list(''))).filter(({ key }) =>
      /^(song|log)_data\/[^.]*\.json$/.test(key),
    )
    await mapInParallel(
      files,
      async ({ key }): Promise<void> => this.#put(key, (await this.mirror.get(key)).bytes),
    )
  }

  /** `text` is what the bucket gets, and `records` what the tables should take from it. */
  async upload(key, records, text = jsonLines(records)) {
    await this.mirror.put(key, Buffer.from(jsonLines(records)))
    await this.#put(key, Buffer.from(text))
  }

  async remove(key) {
    this.versions.delete(key)
    await Promise.all([this.mirror.delete([key]), this.bucket.delete([key])])
  }

  async records(key) {
    const lines = Buffer.from((await this.mirror.get(key)).bytes)
      .toString()
      .split('\n')
    return lines.filter((line) => line.trim()).map((line) => JSON.parse(line))
  }

  /** Compares every cell of a lake's tables with what the files must give, and returns the tables. */
  async verify(lake) {
    const folder = tempFolder()
    const copy = new FolderStore(folder)
    await mapInParallel(
      await collect(lake.list('tables/')),
      async ({ key }): Promise<string> => copy.put(key, (await lake.get(key)).bytes),
    )
    const tables = await readTables(copy)
    if (USES_REAL_DATA) {
      expect(
        await succeed(process.execPath, [SPARKIFY_LAKE_CHECKER, this.folder, folder], { cwd: ROOT }),
      ).toMatch(/^agrees/)
    } else {
      const files = await mapInParallel(this.versions.keys(), async (key) => [
        key,
        (await this.records(key)).map(cleaned),
      ])
      expect(withoutIds(tables)).toEqual(await expectedTables(new Map(files)))
    }
    return tables
  }

  async #put(key, bytes) {
    this.versions.set(key, await this.bucket.put(key, bytes))
  }
}

/** Undoes the blemishes that the generator copies from the real data: garbled, quoted and empty text. */
function cleaned(record) {
  const decoded = (text) => {
    const bytes = Buffer.from(text, 'latin1')
    const isGarbled = bytes.toString('latin1') === text && !isAscii(bytes) && isUtf8(bytes)
    return isGarbled ? decoded(bytes.toString()) : text
  }
  return mapValues(record, (value, name) => {
    if (typeof value !== 'string') return value
    return name === 'userAgent' ? value.replace(/^"(.*)"$/, '$1') : decoded(value) || null
  })
}
