import { toColumns } from '../../../shared/columns/rows.ts'
import { optional, required } from '../../../shared/columns/schema.ts'
import { encodeParquet } from '../../../shared/parquet/encode.ts'

export const GROUP_ROWS = 128 * 1024

/** Each column's values by row. `first` says whether the row is in the first of the two row groups. */
const COLUMNS = {
  repeats_first: [optional('text'), (i, first) => (i % 9 ? `Süß ${first ? i % 3 : i}` : null)],
  repeats_last: [required('text'), (i, first) => `t${first ? i : i % 3}`],
  starts_late: [optional('text'), (i, first) => (first ? null : `🎵${i % 2}`)],
  constant: [optional('text'), () => ''],
  no_text: [optional('text'), () => null],
  no_number: [optional('double'), () => null],
  no_flag: [optional('boolean'), () => null],
  'own:1001:context.app.beta:boolean': [optional('boolean'), (i) => (i % 3 ? i % 5 === 0 : null)],
  flag: [required('boolean'), (_, first) => first],
  small: [required('int32'), (i) => 5 - i],
  large: [optional('int64'), (i) => (i % 4 ? (i - 9) * 2 ** 33 : null)],
  ratio: [optional('double'), (i) => (i % 6 ? (i - 50) / 8 : null)],
  at: [optional('timestamp'), (i) => (i % 11 ? 1_541_030_400_000 + i * 1001 : null)],
}

/** A file of two row groups, with what readers tend to get wrong. Its field ids count up from 101. */
export function awkwardFile() {
  const entries = Object.entries(COLUMNS)
  const schema = Object.fromEntries(entries.map(([name, [column]], i) => [name, { ...column, id: 101 + i }]))
  const values = Object.fromEntries(
    entries.map(([name, [, valueAt]]) => [
      name,
      Array.from({ length: GROUP_ROWS + 1000 }, (_, i) => valueAt(i, i < GROUP_ROWS)),
    ]),
  )
  const vectors = entries.map(([name, [column]]) => {
    const rows = values[name].map((value) => ({ value }))
    return [name, toColumns({ value: column }, rows).value]
  })
  return { schema, values, bytes: encodeParquet(schema, Object.fromEntries(vectors)) }
}
