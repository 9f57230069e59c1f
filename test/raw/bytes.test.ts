import { constants, gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { MAX_PORTION_ITEMS } from '../../shared/raw/read.ts'
import {
  chunked,
  collect,
  events,
  items,
  line,
  PACKAGINGS,
  range,
  rawEvent,
  readEvents,
  readerWith,
  reasons,
} from './support.ts'

const lines = (count: number) =>
  range(count)
    .map((item) => `${line(item)}\n`)
    .join('')
const titles = async (content: string | Buffer) =>
  (await events(content)).records.map((record) => record.song_title)

describe('encodings', () => {
  it.each([
    ['Caf\xe9 \x93\x80\x94', 'Café “€”'],
    ['Don\xe2\x80\x99t caf\xe9', 'Don’t café'],
  ])('reads the bytes of %j that are not UTF-8 as Windows-1252', async (song, expected) => {
    const file = Buffer.concat([
      Buffer.from(line(0, { song }), 'latin1'),
      Buffer.from(line(1, { song: '東京' })),
    ])
    expect(await titles(file)).toEqual([expected, '東京'])
  })

  it('skips the byte-order marks of files that were joined', async () => {
    const outcome = await events(`\ufeff${line(0)}\n\ufeff${line(1)}\n\x1a`)
    expect([items(outcome), reasons(outcome)]).toEqual([[0, 1], []])
  })
})

describe('gzip', () => {
  const text = lines(200)

  it.each([
    [
      'members that split a record',
      Buffer.concat([gzipSync(text.slice(0, 150)), gzipSync(''), gzipSync(text.slice(150))]),
    ],
    [
      'padding',
      Buffer.concat([
        gzipSync(text.slice(0, 9)),
        Buffer.alloc(9),
        gzipSync(text.slice(9)),
        Buffer.from('\n'),
      ]),
    ],
    ['two layers', gzipSync(gzipSync(text))],
  ])('reads %s', async (_, file) => {
    expect(await events(file)).toEqual(await events(text))
  })

  it('gives the whole records of a truncated file and one rejection, wherever it ends', async () => {
    const stored = gzipSync(lines(3), { level: 0 })
    for (let length = 2; length < stored.length; length++) {
      const cut = stored.subarray(0, length)
      const outcome = await events(cut)
      expect(items(outcome)).toEqual(range(3).filter((item) => cut.includes(line(item))))
      expect(reasons(outcome)).toEqual([expect.stringContaining('gzip data is cut short')])
    }
  })

  it.each([
    [
      'a bad block',
      Buffer.concat([
        gzipSync(`${text}{"ts`, { finishFlush: constants.Z_SYNC_FLUSH }),
        Buffer.alloc(9, 0xff),
      ]),
    ],
    ['a wrong checksum', Buffer.concat([gzipSync(text).subarray(0, -8), Buffer.alloc(8, 1)])],
    ['trailing garbage', Buffer.concat([gzipSync(text), Buffer.from('garbage')])],
  ])('gives every record before %s, and one rejection', async (_, file) => {
    const outcome = await events(file)
    expect(items(outcome)).toEqual(range(200))
    expect(outcome.rejections).toMatchObject([
      { line: 201, reason: expect.stringContaining('gzip data is damaged') },
    ])
  })
})

describe('limits', () => {
  const padded = (bytes: number) => line(1, { pad: 'x'.repeat(bytes - line(1, { pad: '' }).length) })
  const nestedTo = (depth: number) =>
    line(1, { deep: 0 }).replace(/0\}$/, `${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`)

  it.each([
    ['size', padded(2 ** 20), padded(2 ** 20 + 1), 'larger than the limit of 1 MiB'],
    ['nesting', nestedTo(64), nestedTo(65), 'deeper than the limit of 64 levels'],
    ['nesting, by far', nestedTo(2), nestedTo(200_000), 'deeper than the limit of 64 levels'],
  ])('takes a record within the limit on %s and rejects one past it', async (_, within, past, reason) => {
    const outcome = await events([within, past, line(2)].join('\n'))
    expect([items(outcome), reasons(outcome)]).toEqual([[1, 2], [expect.stringContaining(reason)]])
  })

  it.each(Object.entries(PACKAGINGS))(
    'skips all of an oversized record in %s',
    async (_, { write, join }) => {
      const huge = rawEvent(1, { queue: range(300).map(() => rawEvent(99)) })
      const outcome = await events(
        join([rawEvent(0), huge, rawEvent(2)].map(write)),
        readerWith({ recordBytes: 1024 }),
      )
      expect([items(outcome), reasons(outcome)]).toEqual([
        [0, 2],
        [expect.stringContaining('larger than the limit')],
      ])
    },
  )

  it.each([
    ['its size', Buffer.from(lines(100)), { fileBytes: 50_000 }, 'more than the limit of 50000 bytes'],
    [
      'its unpacked size',
      gzipSync(lines(100)),
      { fileBytes: 50_000, recordBytes: 1024 },
      'more than the limit of 50000 bytes',
    ],
    [
      'its gzip ratio',
      gzipSync(line(0).padEnd(2 ** 20)),
      { gzipGraceBytes: 2 ** 20, recordBytes: 4096 },
      '200 times its size',
    ],
  ])('stops reading an endless file at the limit on %s', async (_, chunk, limits, reason) => {
    async function* endless() {
      while (true) yield chunk
    }
    const outcome = await collect(readerWith(limits)(endless()))
    expect(items(outcome)).toContain(0)
    expect(reasons(outcome)).toEqual([expect.stringContaining(reason)])
  })

  it('yields every rejection, in bounded batches that account for the bytes', async () => {
    const file = '{bad}\n'.repeat(20_000)
    const batches = []
    for await (const batch of readEvents(chunked(file))) batches.push(batch)

    expect(batches.flatMap((batch) => batch.rejections.map((rejection) => rejection.line - 1))).toEqual(
      range(20_000),
    )
    expect(Math.max(...batches.map((batch) => batch.rejections.length))).toBe(MAX_PORTION_ITEMS)
    expect(batches.reduce((sum, batch) => sum + batch.bytes, 0)).toBe(file.length)
  })
})

describe('the source', () => {
  const read = readerWith({ recordBytes: 1024 })
  const FILES = [
    ['plain', Buffer.from(lines(3000))],
    ['gzip', gzipSync(lines(3000))],
    ['UTF-16', Buffer.from(lines(3000), 'utf16le')],
  ] as const

  it.each(FILES)('has its error thrown unchanged, with nothing rejected, from %s', async (_, file) => {
    const failure = Object.assign(new Error('unexpected end of file'), { code: 'Z_BUF_ERROR' })
    for (const length of [0, 1, file.length >> 1, file.length]) {
      async function* failing() {
        yield file.subarray(0, length)
        throw failure
      }
      const reading = async () => {
        for await (const batch of read(failing())) expect(batch.rejections).toEqual([])
      }
      await expect(reading()).rejects.toBe(failure)
    }
  })

  it.each([...FILES, ['zip', Buffer.from('PK\x03\x04'.padEnd(9000))] as const])(
    'is closed unfinished when reading %s stops at the first batch',
    async (_, file) => {
      const source = { finished: false, closed: false }
      async function* watched() {
        try {
          yield* chunked(file, [100])
          source.finished = true
        } finally {
          source.closed = true
        }
      }
      for await (const _batch of read(watched())) break
      expect(source).toEqual({ finished: false, closed: true })
    },
  )

  it('may fill one buffer again and again', async () => {
    async function* reusing() {
      const buffer = new Uint8Array(10)
      for await (const chunk of chunked(lines(5), [10])) {
        buffer.set(chunk)
        yield buffer.subarray(0, chunk.length)
      }
    }
    expect(items(await collect(readEvents(reusing())))).toEqual(range(5))
  })
})
