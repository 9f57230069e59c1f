import { resolve } from 'node:path'
import { digest } from '../shared/digest.ts'
import { isS3Url } from '../shared/storage/store.ts'

/** Inside the lake's folder. DuckDB cannot write to S3, so for a lake there it is in the working folder. */
export function warehousePath(lake: string): string {
  if (!isS3Url(lake)) return resolve(lake, 'warehouse.duckdb')
  return resolve(`warehouse-${digest(lake.replace(/\/+$/, '')).slice(0, 8)}.duckdb`)
}
