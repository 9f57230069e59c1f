import { yearAndMonth } from '../../calendar.ts'
import { partitionName } from '../../tables/partition.ts'
import { isDayTable, type TableName } from '../../tables/registry.ts'

/** What the keys of a partition's published files, and of no others, start with. */
export function publishedPrefix(table: TableName, partition: string): string {
  return isDayTable(table)
    ? `${publishedFolder(table, partition)}${partition}.`
    : publishedFolder(table, partition)
}

export function publishedKey(table: TableName, partition: string, name: string): string {
  return `${publishedFolder(table, partition)}${name}.parquet`
}

export function artistSongsKey(table: TableName, year: string, artistId: string): string {
  return publishedKey(table, year, `${partitionName('artist_id', artistId)}/${table}`)
}

function publishedFolder(table: TableName, partition: string): string {
  if (!partition) return `tables/${table}/`
  if (!isDayTable(table)) return `tables/${table}/year=${partition}/`
  const { year, month } = yearAndMonth(partition)
  return `tables/${table}/year=${year}/month=${month}/`
}
