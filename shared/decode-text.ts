import { UsageError } from './errors.ts'

/** Windows tools often write UTF-16. Without a byte-order mark, the zero beside the first letter shows it. */
export function decodeText(bytes: Buffer, name: string): string {
  const start = bytes.toString('latin1', 0, 2)
  let encoding = 'utf-8'
  if (start === '\xff\xfe' || start[1] === '\0') encoding = 'utf-16le'
  if (start === '\xfe\xff' || start[0] === '\0') encoding = 'utf-16be'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw new UsageError(`${name} is neither UTF-8 nor UTF-16. Save it as UTF-8.`)
  }
}
