import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { PipelineError } from '../../shared/errors.ts'
import type { Commit } from '../../shared/lake/commit.ts'
import { currentRejections, type FileRejections } from '../../shared/lake/rejects.ts'
import { fill } from '../../shared/steps/load.ts'
import type { Store } from '../../shared/storage/store.ts'
import { DuckDbWarehouse } from '../../shared/warehouse/duckdb.ts'
import { openLake } from '../open-lake.ts'
import { warn } from '../output/text.ts'
import { type Figures, readFigures } from '../report/figures.ts'
import { renderPage } from '../report/page.ts'
import { warehousePath } from '../warehouse-path.ts'

const FILES_WITH_REJECTIONS = 5

export async function reportCommand({ out, file }: { out: string; file: string }): Promise<void> {
  const { lake, key, commit } = await openLake(out)
  const figures = (await figuresIfLoaded(lake, warehousePath(out), key)) ?? (await figuresFromLake(lake, key))
  const page = renderPage({ commit, figures, rejections: await firstRejections(lake, commit) })
  const path = resolve(file)
  await mkdir(dirname(path), { recursive: true })
  await writeFile(path, page)
  console.log(path)
}

async function figuresIfLoaded(lake: Store, path: string, commit: string): Promise<Figures | null> {
  if (!existsSync(path)) return null
  const warehouse = await DuckDbWarehouse.open(path, lake, 'READ_ONLY').catch((error) => {
    if (!(error instanceof PipelineError)) throw error
    warn(`Reading the lake, since the warehouse did not open. ${error.message}`)
  })
  if (!warehouse) return null
  try {
    return (await warehouse.heldCommit()) === commit ? await readFigures(warehouse.connection) : null
  } finally {
    await warehouse.close()
  }
}

/** For a deployed lake, or one that is ahead of its warehouse: loads a warehouse for the occasion. */
async function figuresFromLake(lake: Store, commit: string): Promise<Figures> {
  const folder = await mkdtemp(join(tmpdir(), 'sparkify-report-'))
  const warehouse = await DuckDbWarehouse.open(join(folder, 'warehouse.duckdb'), lake)
  try {
    await fill(lake, warehouse, commit)
    return await readFigures(warehouse.connection)
  } finally {
    await warehouse.close()
    await rm(folder, { recursive: true, force: true })
  }
}

async function firstRejections(lake: Store, commit: Commit): Promise<FileRejections[]> {
  const files: FileRejections[] = []
  for await (const each of currentRejections(lake, commit))
    if (files.push(each) === FILES_WITH_REJECTIONS) break
  return files
}
