import { gzipSync } from 'node:zlib'
import { stringify } from 'csv-stringify/sync'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { events, items, jsonLines, line, rawEvent, readerWith, reasons, TS } from './support.ts'

const HEADER = 'ts,itemInSession,song,length'

test('CSV in any dialect gives the records of the same JSON', async () => {
  const anyText = fc.string({ unit: fc.constantFrom(...'a07. ,;\t"\\\n\r{é東'), maxLength: 12 })
  const property = fc.asyncProperty(
    fc.array(fc.record({ song: anyText, artist: anyText }), { minLength: 1, maxLength: 30, size: 'max' }),
    fc.record({
      delimiter: fc.constantFrom(...',;\t'),
      record_delimiter: fc.constantFrom('\n', '\r\n', '\r'),
      quoted: fc.boolean(),
    }),
    fc.constantFrom('', '\ufeff', 'sep=;\n', 'Plays, November\n\n'),
    fc.constantFrom(
      (text) => text,
      gzipSync,
      (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    ),
    fc.integer({ min: 256, max: 512 }),
    async (texts, dialect, title, pack, recordBytes) => {
      const raw = texts.map((more, item) => rawEvent(item, more))
      const csv = title + stringify(raw, { ...dialect, header: true, quoted_match: /[\r\n]/ })
      expect(await events(pack(csv), readerWith({ recordBytes }))).toEqual(await events(jsonLines(raw)))
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 300, endOnFailure: true })
})

test('a broken row costs only its line', async () => {
  const rows = [
    HEADER,
    `${TS},0,"two\r\nlines",1`,
    `${TS},1,"cut`,
    `${TS},2,"a, b",1`,
    ',,,',
    `${TS},3,a,b,c`,
    `${TS},4`,
    HEADER,
    `${TS},5,${'x'.repeat(900)},1`,
    `${TS},6,12" mix,1`,
    '1.54111E+12,7,a,1',
    `${TS},8,"a \\"b\\"",1`,
  ]
  const outcome = await events(rows.join('\r\n'), readerWith({ recordBytes: 200 }))
  expect(outcome.records.map((row) => row.song_title)).toEqual(['two\r\nlines', 'a, b', '12" mix', 'a "b"'])
  expect(outcome.rejections.map((rejection) => rejection.line)).toEqual([4, 7, 8, 10, 12])
  expect(reasons(outcome).join()).toMatch(/quote.*5 cells.*cut short.*limit.*rounded/)
})

test('a decimal comma counts in numbers alone, and not for thousands', async () => {
  const outcome = await events(`${HEADER.replaceAll(',', ';')}\n${TS};1;1,5;201,5\n${TS};1,000;a;1`)
  expect(outcome.records).toMatchObject([{ song_title: '1,5', duration: 201.5 }])
  expect(reasons(outcome)).toEqual([expect.stringContaining('"1,000"')])
})

test('a measure may have an exponent', async () => {
  expect((await events(`${HEADER}\n${TS},1,a,2.015E+02`)).records).toMatchObject([{ duration: 201.5 }])
})

test('a user id that a spreadsheet rounded is rejected', async () => {
  expect(reasons(await events(`ts,userId\n${TS},9.0072E+17`))).toEqual([expect.stringContaining('rounded')])
})

test('lines that end in objects are not CSV', async () => {
  expect(items(await events(`ts\tlevel\tbody\n1\tinfo\t${line(0)}`))).toEqual([0])
})
