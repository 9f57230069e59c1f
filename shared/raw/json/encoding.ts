import { isUtf8 } from 'node:buffer'
import { WINDOWS_1252 } from '../../values/garbled.ts'
import { isAsciiText } from '../../values/text.ts'

const SEQUENCE_OR_BYTE =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g

/** Tells UTF-16 by its byte-order mark, or else by the zero in every other byte of JSON's ASCII. */
export function utf16Kind(head: Buffer): 'utf-16le' | 'utf-16be' | null {
  const sample = head.toString('latin1', 0, 8)
  if (/^(\xff\xfe(?!\0\0)|([\s -~]\0)+$)/.test(sample)) return 'utf-16le'
  if (/^(\xfe\xff|(\0[\s -~])+$)/.test(sample)) return 'utf-16be'
  return null
}

export async function* utf16ToUtf8(blocks: AsyncIterable<Buffer>, kind: string): AsyncGenerator<Buffer> {
  const decoder = new TextDecoder(kind)
  for await (const block of blocks) yield Buffer.from(decoder.decode(block, { stream: true }))
  yield Buffer.from(decoder.decode())
}

/**
 * Decodes bytes that are held one to a character: as UTF-8 where they are that, and else as Windows-1252,
 * so that a stray byte does not change how the text around it is read.
 */
export function decode(bytes: string): string {
  if (isAsciiText(bytes)) return bytes
  return fromUtf8(bytes) ?? bytes.replace(SEQUENCE_OR_BYTE, (part) => fromUtf8(part) ?? fromWindows1252(part))
}

/** Western text hardly ever has four accented letters in a row, and Cyrillic, Greek or Asian text nearly always. */
export function isInOtherCodePage(bytes: string): boolean {
  return bytes.match(/[\x80-\xff]{4,}/g)?.some((run) => fromUtf8(run) === null) ?? false
}

function fromUtf8(bytes: string): string | null {
  const buffer = Buffer.from(bytes, 'latin1')
  return isUtf8(buffer) ? buffer.toString() : null
}

function fromWindows1252(bytes: string): string {
  return bytes.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80))
}
