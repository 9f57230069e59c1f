import { gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { events, items, line, PACKAGINGS, range, rawEvent, reasons, TS } from './support.ts'

describe.each(Object.entries(PACKAGINGS))('%s', (_, { write, join }) => {
  const around = (middle: string) =>
    join([write(rawEvent(0)), middle, write(rawEvent(2)), write(rawEvent(3))])
  const nested = write(
    rawEvent(1, { last: rawEvent(90), queue: [rawEvent(91), rawEvent(92)], level: 'free' }),
  )

  it('loads every record, and none that is nested', async () => {
    const outcome = await events(around(nested))
    expect([items(outcome), reasons(outcome)]).toEqual([[0, 1, 2, 3], []])
  })

  it('loses only the record that is cut short, wherever the cut is', async () => {
    const whole = write(rawEvent(1))
    for (let length = 1; length < whole.length; length++) {
      const cut = whole.slice(0, length)
      const outcome = await events(around(cut))
      expect([items(outcome), outcome.rejections.length], cut).toEqual([[0, 2, 3], 1])
    }
  })

  it('loses only the record that is cut short between the elements of a nested list', async () => {
    const whole = write(rawEvent(1, { tags: [{ name: 'a' }, { name: 'b' }] }))
    const outcome = await events(around(whole.slice(0, whole.lastIndexOf(','))))
    expect([items(outcome), outcome.rejections.length]).toEqual([[0, 2, 3], 1])
  })

  it('loads nothing from inside a record that the end of the file cuts short', async () => {
    const file = join([write(rawEvent(0)), nested])
    for (let end = file.lastIndexOf('last'); end < file.lastIndexOf('}'); end++) {
      const outcome = await events(file.slice(0, end))
      expect([items(outcome), outcome.rejections.length], file.slice(0, end)).toEqual([[0], 1])
    }
  })

  it.each([
    ['a bad value', /"7"/, 'seven'],
    ['a lost quote', /"7"/, '"7'],
    ['a lost opening brace', /^\{/, ''],
    ['a lost closing brace', /\}$/, ''],
    ['a lost colon', /"last":/, '"last"'],
    ['a lost opening bracket', /\[/, ''],
    ['a lost closing bracket', /\]/, ''],
    ['a bad nested object', /90/, '9x'],
    ['a bad element', /91/, '9x'],
    ['a bad last element', /92/, '9x'],
  ])('rejects a record with %s once, and loads its neighbours but not its insides', async (_, good, bad) => {
    const outcome = await events(around(nested.replace(new RegExp(`(?<!\\d)${good.source}(?!\\d)`), bad)))
    expect(items(outcome)).toEqual([0, 2, 3])
    expect(outcome.rejections).toHaveLength(1)
  })

  it('gives the line on which a rejected record starts', async () => {
    const file = around(write({ bad: true }))
    const before = file.slice(0, file.lastIndexOf('{', file.indexOf('"bad"')))
    expect((await events(file)).rejections).toMatchObject([{ line: before.split(/\r\n|\r|\n/).length }])
  })
})

describe('broken JSON', () => {
  it.each([
    ['{"ts":1,"song":"Ti', 'the record is cut short at or after "song"'],
    ['{"ts":1,"song":', 'the record is cut short at or after "song"'],
    ["{'ts': 1}", 'at its start: expected a key in double quotes'],
    ['{"ts":1,}', 'a comma stands before the closing }'],
    ['{"song":None}', 'at or after "song": expected a JSON value, near "None}"'],
    ['{"song":"a\\x"}', 'a backslash starts no JSON escape'],
    ['{"song":"a\tb"}', 'control character'],
    ['ts,song', 'found "ts,song" where a JSON object should start'],
    ['[1,2,3]', 'found "[1,2,3]"'],
  ])('explains %s', async (text, reason) => {
    const { rejections } = await events([line(0), text, line(2)].join('\n'))
    expect(rejections).toEqual([{ line: 2, reason: expect.stringContaining(reason), text }])
  })

  it('rejects each of several bad lines in a row', async () => {
    const { rejections } = await events(['header', '{"a":', 'junk', '{"b":[', '{"c', line(0)].join('\n'))
    expect(rejections.map((rejection) => rejection.line)).toEqual([1, 2, 3, 4, 5])
  })

  it('rejects a long opening without JSON as a whole, and loads what follows', async () => {
    const outcome = await events(`${'a,b\n'.repeat(300_000)}${line(0)}`)
    expect(items(outcome)).toEqual([0])
    expect(reasons(outcome)).toEqual(['all before the record on line 300001 looks like CSV, not JSON'])
  })

  it('rejects each element of an array that is no object', async () => {
    const outcome = await events(`[${line(0)},null,42,"x",${line(1)}]`)
    expect(outcome.rejections.map((rejection) => rejection.text)).toEqual(['null', '42', '"x"'])
    expect(items(outcome)).toEqual([0, 1])
  })

  it('reports an array that ends between two records', async () => {
    const outcome = await events(`[${line(0)},`)
    expect([items(outcome), reasons(outcome)]).toEqual([[0], [expect.stringContaining('no closing ]')]])
  })

  it.each(['{"song":"', '{"song" "'])('cuts the text of a long rejection that starts %s', async (start) => {
    const { rejections } = await events(`${start}${'🎵'.repeat(5000)}"}`)
    expect(rejections.map(({ text }) => [text.length, text.isWellFormed()])).toEqual([[2001, true]])
  })
})

describe('a file without records', () => {
  it.each(['', '\n \r\n', '\ufeff', '[]', '[\n]\n', gzipSync('')])('%j is empty', async (content) => {
    expect(await events(content)).toEqual({ records: [], rejections: [], unknownKeys: [] })
  })

  const csv = `${range(500)
    .map((n) => `${TS},"Song {${n}}"\n`)
    .join('')}`

  it.each([
    ['CSV', csv],
    ['CSV', gzipSync(csv)],
    ['TSV', csv.replaceAll(',', '\t')],
    ['a zip archive', `PK\x03\x04\0\0events.json\n${line(0)}\n`],
    ['a tar archive', `${'events.json'.padEnd(257, '\0')}ustar\0\n${line(0)}\n`],
    ['Parquet', `PAR1\x15\x04${line(0)}PAR1`],
    ['HTML', `<!DOCTYPE html>\n<script>\n${line(0)}\n</script>`],
    ['UTF-32', '{\0\0\0"\0\0\0'],
    ['binary data', '\x01\x02\x03\n{\x04\n\x05'],
    ['JSON values other than objects', '[1,2,3]'],
    ['plain text', 'Nothing to see\nhere'],
  ])('is one rejection that names %s', async (format, content) => {
    const { records, rejections } = await events(content)
    expect(records).toEqual([])
    expect(rejections).toMatchObject([{ line: 1, reason: expect.stringContaining(format) }])
  })
})
