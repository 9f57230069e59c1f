import { viewOf } from '../bytes.ts'
import { ByteWriter, snappyUncompress } from './hyparquet.ts'

// Snappy, as https://github.com/google/snappy/blob/main/format_description.txt describes it: the length, and then
// literals and copies of earlier bytes. A WebAssembly codec is no faster in the end. Once its memory has grown, V8
// discards the thread's optimized code, and from then on checks at each use of a typed array that it still has one.

/** The two low bits of an element's first byte, which are 0 for a literal. The offset takes 11 or 16 bits. */
const NEAR_COPY = 1
const COPY = 2
/** Up to this length, a literal's first byte holds the length. Above it, that byte says how many others do. */
const MAX_SHORT_LITERAL = 60
const MAX_NEAR_LENGTH = 11
const MAX_NEAR_OFFSET = 2047
const MAX_COPY_LENGTH = 64
const MAX_OFFSET = 0xffff

/** Bytes are compared and copied this many at a time, so a copy may run on past its end. */
const WORD = 4
/** Up to this size, compression saves too little to be worth its time. */
const MAX_UNCOMPRESSED_BYTES = 1024
const HASH_BITS = 15
const MAX_STEP = 63

/** Where each word was last seen, by its hash. */
const lastSeen = new Int32Array(2 ** HASH_BITS)
const scratch = new ByteWriter()

/** The result depends on the page alone, and is valid until the next call. */
export function compress(page: Uint8Array): Uint8Array {
  scratch.moveTo(0)
  scratch.appendVarInt(page.length)
  // The most that Snappy can take, with room for a word too many.
  scratch.ensure(32 + page.length + Math.ceil(page.length / 6))
  const rest = page.length > MAX_UNCOMPRESSED_BYTES ? writeUpToLastRepeat(viewOf(page), page.length) : 0
  if (rest < page.length) {
    scratch.moveTo(writeLiteralLength(scratch.view, scratch.index, page.length - rest))
    scratch.appendBytes(page.subarray(rest))
  }
  return scratch.getBytes()
}

/** Answers where the rest of the page starts. */
function writeUpToLastRepeat(page: DataView, length: number): number {
  lastSeen.fill(0)
  const out = scratch.view
  let written = 0
  for (let at = 1; at <= length - WORD; ) {
    const word = page.getInt32(at, true)
    const hash = Math.imul(word, 0x1e35a7bd) >>> (32 - HASH_BITS)
    const earlier = lastSeen[hash] as number
    lastSeen[hash] = at
    if (page.getInt32(earlier, true) !== word || at - earlier > MAX_OFFSET) {
      // The longer nothing repeats, the more is passed over.
      at += Math.min(1 + ((at - written) >> 5), MAX_STEP)
      continue
    }
    const end = endOfRepeat(page, at + WORD, at - earlier, length)
    let to = scratch.index
    if (at > written)
      to = copyWords(page, written, out, writeLiteralLength(out, to, at - written), at - written)
    scratch.moveTo(writeCopies(out, to, at - earlier, end - at))
    written = at = end
  }
  return written
}

function endOfRepeat(page: DataView, start: number, offset: number, length: number): number {
  let end = start
  for (; end <= length - WORD; end += WORD) {
    const difference = page.getInt32(end, true) ^ page.getInt32(end - offset, true)
    if (difference !== 0) return end + ((31 - Math.clz32(difference & -difference)) >> 3)
  }
  return end
}

function writeLiteralLength(out: DataView, at: number, length: number): number {
  const bytes = length <= MAX_SHORT_LITERAL ? 0 : Math.max(2, (39 - Math.clz32(length - 1)) >> 3)
  out.setUint8(at, ((bytes === 0 ? length : MAX_SHORT_LITERAL + bytes) - 1) << 2)
  out.setInt32(at + 1, length - 1, true)
  return at + 1 + bytes
}

function writeCopies(out: DataView, start: number, offset: number, length: number): number {
  if (length <= MAX_NEAR_LENGTH && offset <= MAX_NEAR_OFFSET) {
    out.setUint16(start, NEAR_COPY | ((length - 4) << 2) | ((offset >> 8) << 5) | (offset << 8), true)
    return start + 2
  }
  let at = start
  for (let left = length; left > 0; left -= MAX_COPY_LENGTH, at += 3) {
    out.setInt32(at, COPY | ((Math.min(left, MAX_COPY_LENGTH) - 1) << 2) | (offset << 8), true)
  }
  return at
}

/** Answers where the bytes end in `to`. */
function copyWords(from: DataView, start: number, to: DataView, at: number, length: number): number {
  for (let i = 0; i < length; i += WORD) to.setInt32(at + i, from.getInt32(start + i, true), true)
  return at + length
}

/** The result starts its own buffer. */
export function uncompress(stored: Uint8Array, length: number): Uint8Array {
  const page = new Uint8Array(length)
  snappyUncompress(stored, page)
  return page
}
