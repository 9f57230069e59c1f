import { CsvError, type Options, parse } from 'csv-parse/sync'
import { EXACT_DIGITS } from '../../values/convert.ts'
import { decode } from '../json/encoding.ts'
import { TIME_DIGITS } from '../json/tokens.ts'

const LONG_NUMBER = new RegExp(String.raw`^[1-9]\d{${TIME_DIGITS - 1},${EXACT_DIGITS - 1}}$`)
const REGULAR_CELL = /^(?:[^"\0]*|"[^"\0]*(?:""[^"\0]*)*")$/
/** How exports keep a spreadsheet from taking a text for a number. */
const TEXT_FORMULA = /^="([^"]*)"$/

/** The cells of one row, or null if its quotes do not add up. `bytes` hold one byte in each character. */
export function cellsOf(bytes: string, delimiter: string): string[] | null {
  const text = decode(bytes)
  const attempt = (options: Options): string[] | string => {
    try {
      const [row = [], more] = parse(text, { delimiter, ltrim: true, relax_column_count: true, ...options })
      return more ? 'several rows' : row
    } catch (error) {
      if (error instanceof CsvError) return error.code
      throw error
    }
  }
  let cells = attempt({})
  const hasQuoteInside = cells === 'INVALID_OPENING_QUOTE'
  if (typeof cells === 'string') cells = attempt({ rtrim: true })
  // Spark escapes a quote with a backslash.
  if (typeof cells === 'string' && text.includes('\\"')) cells = attempt({ escape: '\\' })
  // Tab-separated text is often written with no quoting. Across lines, a stray quote would join two rows.
  if (typeof cells === 'string' && (hasQuoteInside || delimiter === '\t') && !/[\r\n]/.test(text)) {
    cells = attempt({ relax_quotes: true })
  }
  return typeof cells === 'string' ? null : cells
}

export function valueOfCell(cell: string): string | number {
  const text = cell.trim().replace(TEXT_FORMULA, '$1')
  return LONG_NUMBER.test(text) ? Number(text) : text
}

/** For the fast path. `undefined` unless the cell has no quotes, or is quoted by the book. */
export function parseCell(buffer: Buffer, start: number, end: number): unknown {
  const bytes = buffer.toString('latin1', start, end)
  if (!REGULAR_CELL.test(bytes)) return undefined
  return valueOfCell(decode(bytes[0] === '"' ? bytes.slice(1, -1).replaceAll('""', '"') : bytes))
}
