import { UsageError } from '../../shared/errors.ts'
import { isS3Url, type Store } from '../../shared/storage/store.ts'
import { snowflakeWarehouse } from '../../shared/warehouse/snowflake/loader.ts'
import type { Warehouse } from '../../shared/warehouse/warehouse.ts'
import { type AccessOptions, readPerson, readSettings } from '../snowflake/access.ts'
import { warehousePath } from '../warehouse-path.ts'

export interface WarehouseOptions extends AccessOptions {
  out: string
  warehouse: 'duckdb' | 'snowflake' | 'none'
}

export type WarehouseOpener = (lake: Store, run: string) => Promise<Warehouse | null>

/** Finds what is wrong with the options now, and leaves the opening until the lake is built. */
export async function chooseWarehouse(options: WarehouseOptions): Promise<WarehouseOpener> {
  const { out, warehouse, snowflake, user, keyFile } = options
  if (warehouse === 'snowflake') return chooseSnowflake(options)
  if (snowflake || user || keyFile) {
    throw new UsageError('--snowflake, --user and --key-file go with --warehouse snowflake.')
  }
  if (warehouse === 'none') return async () => null
  return async (lake) => {
    const { DuckDbWarehouse } = await import('../../shared/warehouse/duckdb.ts')
    return DuckDbWarehouse.open(warehousePath(out), lake)
  }
}

async function chooseSnowflake(options: WarehouseOptions): Promise<WarehouseOpener> {
  if (!isS3Url(options.out)) {
    throw new UsageError('Snowflake reads the lake from S3, so --out must be an s3:// URL.')
  }
  const settings = await readSettings(options)
  const person = await readPerson(options)
  return async (_, run) => snowflakeWarehouse(settings, { tag: `sparkify load ${run}`, person })
}
