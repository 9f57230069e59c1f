// biome-ignore-all lint/suspicious/noControlCharactersInRegex: binary formats are told by such bytes

import type { Member, Scan } from './parse.ts'

const SAMPLE_BYTES = 1024

/** A form of file that the reader does not take. */
export interface Format {
  name: string
  /** What its owner can do about it. */
  remedy: string
}

type Signature = [pattern: RegExp, name: string, remedy: string]

const EXPORT = 'export its rows as CSV, or as JSON Lines with one object a line'
const EXTRACT = 'extract it, and supply the JSON files inside'
const REMOVE = 'replace it with a file of JSON objects, or move it out of this folder'
const NAME_COLUMNS =
  'start it with a header that names the keys, with commas, semicolons or tabs between them'
const FROM_HADOOP = 'unpack it with `hadoop fs -text`, or have it written with gzip or no compression'
const FROM_PANDAS = 'write it with to_json(orient="records", lines=True)'

const unpackWith = (tool: string): string => `unpack it with ${tool}, and supply it plain or gzipped`
const copyWithDuckDb = (reader: string): string =>
  `convert it to JSON Lines, as DuckDB does with COPY (FROM ${reader}('FILE')) TO 'FILE.json'`

/** The first that fits counts. */
const SIGNATURES: Signature[] = [
  [/^PK\x03\x04.*(\[Content_Types\]\.xml|xl\/|docProps\/)/s, 'an Excel or other Office file', EXPORT],
  [/^\xd0\xcf\x11\xe0/, 'an Excel or other Office file', EXPORT],
  [/^PK(\x03\x04|\x05\x06)/, 'a zip archive', 'unzip it, and supply the JSON files inside'],
  [/^.{257}ustar(\0| {2}\0)/s, 'a tar archive', EXTRACT],
  [/^7z\xbc\xaf/, 'a 7z archive', EXTRACT],
  [/^Rar!\x1a/, 'a RAR archive', EXTRACT],
  [/^\x1f\x8b\x08/, 'gzip packed several times over', 'unpack it with `gunzip` until one layer is left'],
  [/^BZh\d1AY/, 'bzip2 data', unpackWith('`bzip2 -d`')],
  [/^(\xfd7zXZ|\]\0\0..\xff{8})/s, 'xz or LZMA data', unpackWith('`xz -d`')],
  [/^(.\x2a\x4d\x18\x04\0\0\0.{4})?\x28\xb5\x2f\xfd/s, 'Zstandard data', unpackWith('`zstd -d`')],
  [/^(\x04\x22\x4d\x18|\x02\x21\x4c\x18)/, 'LZ4 data', unpackWith('`lz4 -d`')],
  [/^LZ4Block/, 'LZ4 data from Java', unpackWith('the program that wrote it')],
  [/^(\xff\x06\0\0sNaPpY|\x82SNAPPY)/, 'framed Snappy data', unpackWith('`snzip -d`')],
  [/^\x89LZO/, 'LZO data', unpackWith('`lzop -d`')],
  [/^x[\x01\x9c\xda]/, 'zlib (deflate) data', unpackWith('`pigz -dz`')],
  [/^SEQ[\x04-\x06]/, 'a Hadoop sequence file', EXPORT],
  [/^PAR1[\0-\x1f]/, 'Parquet', copyWithDuckDb('read_parquet')],
  [/^ORC[\0-\x1f]/, 'ORC', EXPORT],
  [/^Obj\x01/, 'Avro', EXPORT],
  [/^ARROW1\0/, 'Arrow', EXPORT],
  [/^SQLite format 3\0/, 'a SQLite database', EXPORT],
  [/^%PDF-/, 'a PDF', REMOVE],
  [/^(\x89PNG|\xff\xd8\xff|GIF8[79]a)/, 'an image', REMOVE],
  [/^(\xff\xfe\0\0|\0\0\xfe\xff|[{[]\0\0\0.\0\0\0|\0\0\0[{[]\0\0\0)/s, 'UTF-32 text', 'save it as UTF-8'],
  [/^\{\\rtf/, 'rich text (RTF)', 'save it as plain text'],
  [
    /^(\xef\xbb\xbf)?\s*<(!doctype html|html)/i,
    'HTML',
    'download the data itself, not the page that shows it',
  ],
  [/^(\xef\xbb\xbf)?\s*<\?xml/, 'XML', EXPORT],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer', 'fetch the data with `git lfs pull`'],
]

const CONTROL_BYTE = /[\0-\x08\x0e-\x19]/
const BINARY: Format = {
  name: 'binary data',
  remedy: 'unpack or convert it, and supply JSON objects, plain or gzipped',
}

/** For text that turned out to hold no JSON object. The first that fits counts. */
const GUESSES: Signature[] = [
  [CONTROL_BYTE, BINARY.name, BINARY.remedy],
  [/^\s*</, 'XML or HTML', EXPORT],
  [
    /^\s*(\[[\s\d"[-]|"\{|(null|true|false|-?[\d.]+)\s*$)/,
    'JSON values other than objects',
    'write each record as an object with keys, not as a list or as quoted text',
  ],
  [/^.*\t/, 'tab-separated text (TSV)', NAME_COLUMNS],
  [/^.*\S[,;|]\S/, 'CSV', NAME_COLUMNS],
]

const OPENS_AS_JSON = /^(\xef\xbb\xbf)?[\s[]*\{\s*"/
/** A log that was truncated while it was being written starts with zeros, and goes on as text. */
const LEADING_ZEROS = /^\0{16,}/
const CONTROL_BYTES_AROUND_JSON = /^[^{]*[\0-\x08\x0e-\x19]|([\x01-\x08\x0e-\x19][^\x01-\x08\x0e-\x19]*){3}/

/**
 * The form that a file shows in its first bytes, if that is not text. Archives and light compression leave
 * scraps of JSON readable, and none of those is a record.
 */
export function declaredFormat(bytes: Buffer): Format | undefined {
  const head = bytes.toString('latin1', 0, SAMPLE_BYTES)
  if (OPENS_AS_JSON.test(head)) return undefined
  const known = firstFit(SIGNATURES, head) ?? hadoopFormat(bytes)
  return known ?? (CONTROL_BYTES_AROUND_JSON.test(head.replace(LEADING_ZEROS, '')) ? BINARY : undefined)
}

/** Hadoop's codecs have no signature. A block starts with its unpacked size and its first chunk's packed size. */
function hadoopFormat(bytes: Buffer): Format | undefined {
  if (bytes.length < 12 || bytes[0] !== 0) return undefined
  const [unpacked, packed] = [bytes.readUInt32BE(0), bytes.readUInt32BE(4)]
  if (unpacked === 0 || packed === 0 || packed > 2 * unpacked + 32) return undefined
  // Snappy gives its chunk's unpacked size again, which is the block's unless the block has several chunks.
  const name = varintAt(bytes, 8) === unpacked ? 'Hadoop Snappy data' : 'Hadoop LZ4 or Snappy data'
  return { name, remedy: FROM_HADOOP }
}

/** A number written seven bits to a byte, the lowest first. The top bit says that another byte follows. */
function varintAt(bytes: Buffer, at: number): number {
  const byte = bytes[at] ?? 0
  return byte < 0x80 ? byte : byte - 0x80 + 0x80 * varintAt(bytes.subarray(0, 12), at + 1)
}

export function guessFormat(head: string): Format {
  return firstFit(GUESSES, head) ?? { name: 'plain text', remedy: REMOVE }
}

export function isBinary(head: string): boolean {
  return CONTROL_BYTE.test(head.slice(0, SAMPLE_BYTES))
}

export function notJson({ name, remedy }: Format): string {
  return `the file looks like ${name}, not JSON records; ${remedy}`
}

function firstFit(signatures: Signature[], head: string): Format | undefined {
  const sample = head.slice(0, SAMPLE_BYTES)
  const fit = signatures.find(([pattern]) => pattern.test(sample))
  return fit && { name: fit[1], remedy: fit[2] }
}

/**
 * Why the object that `scan` found is no record, if it is a whole table as pandas writes one. A table's rows
 * may be labelled with anything, but labels other than numbers count only if the object is `aloneInFile`.
 */
export function pandasTableReason(bytes: string, scan: Scan, aloneInFile: boolean): string | undefined {
  const orient = pandasOrient(bytes, scan, aloneInFile)
  return orient && `this looks like a whole table from pandas (${orient}), not a record; ${FROM_PANDAS}`
}

function pandasOrient(bytes: string, scan: Scan, aloneInFile: boolean): string | undefined {
  const [first] = scan.members
  if (!first || !(first.members || bytes[first.valueStart] === '[')) return undefined
  // Of an object that is too large, only the members that start within the limit are known.
  const known = (members: Member[] | null): Member[] =>
    members?.filter((it) => it.valueStart < scan.end) ?? []
  const keysOf = (members: Member[] | null): string[] =>
    known(members).map(({ keyStart, keyEnd }) => bytes.slice(keyStart + 1, keyEnd - 1))

  const [outer, inner] = [keysOf(scan.members), keysOf(first.members)]
  if (/^columns,(index|data|index,data)$/.test(outer.join())) return 'orient="split"'
  if (outer.join() === 'schema,data' && inner.includes('fields')) return 'orient="table"'
  const isAlike = ({ members }: Member): boolean =>
    members !== null && keysOf(members).every((key, i) => key === inner[i])
  if (inner.length === 0 || !known(scan.members).every(isAlike)) return undefined
  if (inner.every(isRowNumber)) return 'by column, its default'
  if (outer.every(isRowNumber)) return 'orient="index"'
  return outer.length > 2 && aloneInFile ? 'by column or by index' : undefined
}

function isRowNumber(key: string): boolean {
  return /^\d+$/.test(key)
}
