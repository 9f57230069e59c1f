import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { succeed } from '../../support/cli.ts'
import { mapValues, sorted } from '../../support/model.ts'
import { pythonTools } from '../../support/python.ts'
import { columnTypes, lakesForReaders } from '../../support/reader-lakes.ts'
import { tempFolder } from '../../support/temp.ts'
import { awkwardFile, GROUP_ROWS } from './awkward-file.ts'

const PANDAS_TYPES = {
  text: 'str',
  int: 'int32',
  long: 'int64',
  double: 'float64',
  instant: 'datetime64[us, UTC]',
  partition: 'category',
  textPartition: 'category',
  // What pandas makes of such columns when they have a null in them.
  boolean: 'object',
  nullableLong: 'float64',
}

const TYPE_NAMES = {
  spark: {
    text: 'string',
    int: 'int',
    long: 'bigint',
    double: 'double',
    boolean: 'boolean',
    instant: 'timestamp',
    partition: 'int',
    textPartition: 'string',
  },
  pandas: PANDAS_TYPES,
  // fastparquet takes a time zone only from pandas's own metadata. Its times are in UTC all the same.
  fastparquet: {
    ...PANDAS_TYPES,
    text: 'object',
    boolean: 'boolean',
    instant: 'datetime64[us]',
    nullableLong: 'Int64',
  },
  polars: {
    text: 'String',
    int: 'Int32',
    long: 'Int64',
    double: 'Float64',
    boolean: 'Boolean',
    instant: "Datetime(time_unit='us', time_zone='UTC')",
    partition: 'Int64',
    textPartition: 'String',
  },
}

const AWKWARD = awkwardFile()

/** Runs one of this folder's scripts, with the awkward file's path after the first arguments. */
async function runScript(script, before = [], after = []) {
  const python = join(pythonTools(join(import.meta.dirname, 'requirements.txt')), 'python')
  const file = join(tempFolder(), 'awkward.parquet')
  writeFileSync(file, AWKWARD.bytes)
  const env = {
    TZ: 'America/Los_Angeles',
    SPARK_LOCAL_IP: '127.0.0.1',
    PYSPARK_PYTHON: python,
    LC_ALL: 'C.UTF-8',
  }
  const args = [join(import.meta.dirname, script), ...before, file, ...after]
  return JSON.parse(await succeed(python, args, { env }))
}

const rowsOf = ({ values }) => Object.values(values)[0].map((_, row) => mapValues(values, (all) => all[row]))

/** The first rows that differ, since a whole column is too long to show. */
const differences = (found, wanted) =>
  Array.from({ length: Math.max(found.length, wanted.length) }, (_, row) => [row, found[row], wanted[row]])
    .filter(([, left, right]) => left !== right)
    .slice(0, 3)

test.each(Object.keys(TYPE_NAMES))(
  "%s reads an awkward file, and each table's folder with the right types and instants",
  async (reader) => {
    // fastparquet takes the folder artist_id=007 for the number 7, and then fails on it.
    const lakes = (await lakesForReaders()).filter(
      ({ tables, songsLayout }) => reader !== 'fastparquet' || songsLayout === 'year' || !tables.songs,
    )
    const found = await runScript(
      'read_tables.py',
      [reader],
      lakes.map(({ path }) => path),
    )

    for (const [name, values] of Object.entries(AWKWARD.values))
      expect.soft(differences(found.file.values[name], values), name).toEqual([])

    expect
      .soft(found.lakes.map((lake) => mapValues(lake, (table) => sorted(rowsOf(table)))))
      .toEqual(lakes.map(({ tables }) => tables))
    for (const [i, { tables, songsLayout, fields }] of lakes.entries()) {
      if (!tables.songs) continue
      const types = columnTypes(TYPE_NAMES[reader], fields)
      const artist_id = TYPE_NAMES[reader][songsLayout === 'artist' ? 'textPartition' : 'text']
      expect(mapValues(found.lakes[i], (table) => table.types)).toEqual({
        ...types,
        songs: { ...types.songs, artist_id },
      })
    }
  },
)

/** JavaScript's order will do, since no column mixes characters on which it differs from that of the bytes. */
function statisticsOf(values) {
  const present = values.filter((value) => value !== null).sort((a, b) => Number(a > b) - Number(a < b))
  return { nulls: values.length - present.length, min: present[0] ?? null, max: present.at(-1) ?? null }
}

test("pyarrow finds each column's field id, and its statistics in each row group", async () => {
  expect(await runScript('read_footer.py')).toEqual(
    Object.fromEntries(
      Object.entries(AWKWARD.values).map(([name, values]) => [
        name,
        {
          id: AWKWARD.schema[name].id,
          groups: [values.slice(0, GROUP_ROWS), values.slice(GROUP_ROWS)].map(statisticsOf),
        },
      ]),
    ),
  )
})
