import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { requestFor, sorted } from '../support/model.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { lakesForReaders } from '../support/reader-lakes.ts'
import { projectStack, synthesize } from './synthesize.ts'

// There is no Athena to ask, so DuckDB reads the lake knowing only what the catalog would tell Athena.

const catalogWith = (settings) =>
  synthesize(projectStack(settings))
    .all('Glue::Table')
    .map(({ TableInput }) => TableInput)

const columnsOf = ({ StorageDescriptor, PartitionKeys }) => [...StorageDescriptor.Columns, ...PartitionKeys]

const DUCKDB_TYPES = {
  string: 'VARCHAR',
  boolean: 'BOOLEAN',
  int: 'INTEGER',
  bigint: 'BIGINT',
  double: 'DOUBLE',
  timestamp: 'TIMESTAMP WITH TIME ZONE',
}

/** Each projected partition's folder, with its values as SQL columns. */
function partitionsOf({ PartitionKeys, Parameters }, folder) {
  return PartitionKeys.reduce(
    (outer, { Name }) => {
      expect([Parameters['projection.enabled'], Parameters[`projection.${Name}.type`]]).toEqual([
        'true',
        'integer',
      ])
      const [first, last] = Parameters[`projection.${Name}.range`].split(',').map(Number)
      const values = Array.from({ length: last - first + 1 }, (_, i) => first + i)
      return outer.flatMap(([path, columns]) =>
        values.map((v) => [`${path}${Name}=${v}/`, `${columns}, ${v} AS ${Name}`]),
      )
    },
    [[folder, '']],
  )
}

async function selectFromFiles(query, table, lake) {
  const { Location, Columns } = table.StorageDescriptor
  const partitions = partitionsOf(table, Location.replace(/^s3:\/\/PipelineStorageLake\w+/, lake))
  const selects = []
  for (const [folder, partitionColumns] of partitions.filter(([path]) => existsSync(path))) {
    const files = `read_parquet('${folder}**', hive_partitioning = false, filename = '$path')`
    const found = new Map(
      (await query(`DESCRIBE FROM ${files}`)).map((row) => [row.column_name, row.column_type]),
    )
    const columns = Columns.map(({ Name, Type }) => {
      if (!found.has(Name)) return `NULL::VARCHAR AS "${Name}"`
      expect(found.get(Name)).toBe(DUCKDB_TYPES[Type])
      return Type === 'timestamp' ? `epoch_ms("${Name}") AS "${Name}"` : `"${Name}"`
    })
    selects.push(`SELECT ${columns}${partitionColumns}, "$path" FROM ${files}`)
  }
  return selects.join(' UNION ALL ')
}

test('the catalog describes every table of the lake, in both songs layouts, with own fields or none', async () => {
  const lakes = (await lakesForReaders()).filter(({ tables }) => tables.songs)
  for (const { path, fields, tables } of lakes) {
    const catalog = catalogWith(requestFor(fields))
    await withDuckDb(':memory:', async (query) => {
      for (const table of catalog) {
        const encoded = table.ViewOriginalText?.match(/^\/\* Presto View: (.+) \*\/$/)[1]
        const view = encoded && JSON.parse(Buffer.from(encoded, 'base64'))
        const declared = view?.columns.map(({ name }) => name)
        await query(
          `CREATE VIEW ${table.Name} AS ${view?.originalSql ?? (await selectFromFiles(query, table, path))}`,
        )
        if (!view) continue
        // Athena calls a view stale unless its query gives the declared columns, in their order.
        expect((await query(`DESCRIBE ${table.Name}`)).map((row) => row.column_name)).toEqual(declared)
        expect(columnsOf(table).map(({ Name }) => Name)).toEqual(declared)
      }
      for (const [name, rows] of Object.entries(tables)) {
        const columns = columnsOf(catalog.find(({ Name }) => Name === name)).map(({ Name }) => `"${Name}"`)
        expect(sorted(await query(`SELECT ${columns} FROM ${name}`)), name).toEqual(rows)
      }
    })
  }
})

test('every table and column has a comment that Glue accepts, however long or odd a key is', () => {
  const longest = 'k'.repeat(200)
  const catalog = catalogWith({
    eventFields: [`long=${longest}:text`, `odd=it's "größe" 🎵:text`],
    songFields: ['broken=a\ud800b\uffff:text'],
  })
  // The limits of a column's comment in Glue's API. Those of a table's description are wider.
  const accepted = /^[\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]{1,255}$/u
  for (const table of catalog) {
    expect(table.Description, table.Name).toMatch(accepted)
    for (const { Name, Comment } of columnsOf(table)) expect(Comment, Name).toMatch(accepted)
  }
  const comments = Object.fromEntries(catalog.flatMap(columnsOf).map(({ Name, Comment }) => [Name, Comment]))
  expect(comments).toMatchObject({
    long: expect.stringContaining(longest),
    odd: expect.stringContaining(`it's "größe" 🎵`),
    broken: expect.stringContaining('a\ufffdb\ufffd'),
  })
})

test('two deployments have a database each', () => {
  const names = ['Sparkify', 'Other'].map(
    (stackName) => synthesize(projectStack({ stackName })).all('Glue::Database')[0].DatabaseInput.Name,
  )
  expect(names).toEqual([expect.stringMatching(/^sparkify_\w+$/), expect.stringMatching(/^other_\w+$/)])
})
