import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { readRleBitPackedHybrid } from 'hyparquet/src/encoding.js'
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js'
import { snappyCompressor, snappyUncompressor } from 'hysnappy'
import { expect, test } from 'vitest'
import { viewOf } from '../../shared/bytes.ts'
import { readHybrid, writeHybrid } from '../../shared/parquet/hybrid.ts'
import { ByteWriter } from '../../shared/parquet/hyparquet.ts'
import { compress, uncompress } from '../../shared/parquet/snappy.ts'

// Our Snappy and bit-packing against other people's, in both directions.

const [theirCompress, theirUncompress] = [snappyCompressor(), snappyUncompressor()]

const noise = (seed, outputLength) => createHash('shake128', { outputLength }).update(String(seed)).digest()

/** Literals and repeats of the lengths and distances at which their form changes. */
const anyPage = fc
  .array(
    fc.tuple(
      fc.nat(3),
      fc.oneof(
        fc.integer({ min: 1, max: 70 }),
        fc.constantFrom(256, 257, 2047, 2048, 65_535, 65_536, 70_000),
      ),
      fc.integer({ min: 1, max: 4 }),
    ),
    { maxLength: 12 },
  )
  .map((pieces) =>
    Buffer.concat(pieces.flatMap(([seed, length, times]) => Array(times).fill(noise(seed, length)))),
  )

test('each Snappy reads what the other wrote', () => {
  fc.assert(
    fc.property(anyPage, (page) => {
      expect(page.equals(theirUncompress(compress(page), page.length))).toBe(true)
      expect(page.equals(uncompress(compress(page).slice(), page.length))).toBe(true)
      expect(page.equals(uncompress(theirCompress(page), page.length))).toBe(true)
    }),
    { numRuns: 1000, seed: 1 },
  )
})

test('repeats are found after a long stretch that has none', () => {
  const page = Buffer.concat([noise(0, 500_000), ...Array(5000).fill(noise(1, 100))])
  expect(compress(page).length).toBeLessThan(550_000)
})

test.each([
  ['is cut short', [3, 2 << 2, 97], 3],
  ['is shorter than its header says', [1, 0, 97], 2],
  ['is longer than its header says', [2, 1 << 2, 97, 98], 1],
  ['copies from before its start', [5, 0, 97, 1, 2], 5],
])('a page that %s is refused', (_, stored, length) => {
  expect(() => uncompress(Uint8Array.from(stored), length)).toThrow()
})

const anyCodes = fc.integer({ min: 0, max: 24 }).chain((bits) =>
  fc
    .array(fc.tuple(fc.nat(2 ** bits - 1), fc.constantFrom(1, 1, 1, 7, 8, 9, 200)), {
      maxLength: 100,
      size: 'max',
    })
    .map((runs) => ({
      bits,
      codes: Int32Array.from(runs.flatMap(([code, length]) => Array(length).fill(code))),
    })),
)

test('codes are packed as hyparquet packs them, and both read them back', () => {
  fc.assert(
    fc.property(anyCodes, ({ bits, codes }) => {
      const [ours, theirs] = [new ByteWriter(1), new ByteWriter()]
      writeHybrid(ours, codes, codes.length, bits)
      writeRleBitPackedHybrid(theirs, codes, bits)
      const bytes = ours.getBytes()
      const read = new Int32Array(codes.length)
      readRleBitPackedHybrid({ view: viewOf(bytes), offset: 0 }, bits, read, bytes.length)
      expect(bytes).toEqual(theirs.getBytes())
      expect([read, readHybrid(bytes, codes.length, bits)]).toEqual([codes, codes])
    }),
    { numRuns: 500, seed: 1 },
  )
})
