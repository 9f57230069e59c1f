import { OBJECT_START } from '../json/broken.ts'
import { cellsOf } from './cells.ts'

const SEPARATORS = [',', ';', '\t']
const SAMPLE_BYTES = 2 ** 16
/** How far down a header may stand. */
const MAX_LINES = 20
const BYTE_ORDER_MARK = /^\xef\xbb\xbf/
const OPENS_AS_JSON = /^(\xef\xbb\xbf)?[\s[]*\{/
const JSON_STARTS_LINE = new RegExp(String.raw`^[ \t[]{0,256}${OBJECT_START.source}`, 'm')
const NAME = /^[\p{L}_$@][\p{L}\d_$@.-]*( [\p{L}\d]+){0,2}$/u

export interface Header {
  separator: string
  /** A column with no name has an empty one. */
  names: string[]
  /** From 1. */
  line: number
}

/** The header of a file that starts with `block`, if it is CSV. It is the line with most keys that we know. */
export function findHeader(block: Buffer, knows: (key: string) => boolean): Header | null {
  if (OPENS_AS_JSON.test(block.toString('latin1', 0, 64))) return null
  const sample = block.toString('latin1', 0, SAMPLE_BYTES).replace(BYTE_ORDER_MARK, '')
  const lines = sample.split(/\r\n?|\n/)
  if (JSON_STARTS_LINE.test(sample) || lines.some(endsInObject)) return null

  let best: (Header & { score: number }) | null = null
  for (const separator of SEPARATORS) {
    const rows = lines
      .slice(0, MAX_LINES)
      .map((line) => cellsOf(line, separator)?.map((cell) => cell.trim()) ?? [])
    const filled = rows.map((row) => row.filter(Boolean))
    for (const [i, names] of rows.entries()) {
      const given = filled[i] as string[]
      const known = given.filter(knows).length
      // With few of our keys, it takes names throughout and a row below to tell a header from prose or data.
      const isTable = given.every((name) => NAME.test(name)) && rows[i + 1]?.length === names.length
      const isHeader = known > 1 || (isTable && given.length > 2 - known)
      const isBelowTitle = filled.slice(0, i).every(({ length }) => length <= Math.max(2, given.length / 2))
      const score = known * SAMPLE_BYTES + given.length
      if (isHeader && isBelowTitle && score > (best?.score ?? 0))
        best = { separator, names, line: i + 1, score }
    }
  }
  return best
}

function endsInObject(line: string): boolean {
  return line.trimEnd().endsWith('}') && OBJECT_START.test(line)
}
