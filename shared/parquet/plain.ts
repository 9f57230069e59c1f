import type { ColumnType } from '../model/schema.ts'

/** The most that one UTF-16 unit takes in UTF-8. */
const MAX_BYTES_PER_UNIT = 3
const LENGTH_BYTES = 4

const ENCODERS = {
  text: encodeTexts,
  boolean: encodeBooleans,
  int32: (values: number[]) => new Int32Array(values),
  int64: encodeInt64s,
  double: (values: number[]) => new Float64Array(values),
  timestamp: encodeInt64s,
}

/** Values, none of them null, in the PLAIN encoding. Typed arrays serve as they are on a little-endian machine. */
export function encodePlain(type: ColumnType, values: unknown[]): Uint8Array {
  const { buffer, byteOffset, byteLength } = ENCODERS[type](values as never[])
  return new Uint8Array(buffer, byteOffset, byteLength)
}

function encodeTexts(texts: string[]): Uint8Array {
  let room = 0
  for (const text of texts) room += LENGTH_BYTES + text.length * MAX_BYTES_PER_UNIT
  const bytes = Buffer.allocUnsafe(room)
  let end = 0
  for (const text of texts) {
    const length = writeAscii(bytes, end + LENGTH_BYTES, text) ?? bytes.write(text, end + LENGTH_BYTES)
    end = bytes.writeUInt32LE(length, end) + length
  }
  return bytes.subarray(0, end)
}

/** For short texts this loop is faster than a call into Node. Answers `null` if the text is not ASCII. */
function writeAscii(bytes: Buffer, start: number, text: string): number | null {
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i)
    if (unit > 0x7f) return null
    bytes[start + i] = unit
  }
  return text.length
}

function encodeBooleans(values: boolean[]): Uint8Array {
  const bits = new Uint8Array(Math.ceil(values.length / 8))
  values.forEach((value, i) => {
    if (value) bits[i >> 3] = (bits[i >> 3] as number) | (1 << (i & 7))
  })
  return bits
}

function encodeInt64s(values: (number | bigint)[]): DataView {
  const view = new DataView(new ArrayBuffer(values.length * 8))
  values.forEach((value, i) => {
    if (typeof value === 'bigint') {
      view.setBigInt64(i * 8, value, true)
    } else {
      view.setUint32(i * 8, value >>> 0, true)
      view.setInt32(i * 8 + 4, Math.floor(value / 2 ** 32), true)
    }
  })
  return view
}
