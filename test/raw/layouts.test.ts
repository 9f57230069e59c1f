import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { Layouts } from '../../shared/raw/json/layouts.ts'
import { LIMITS } from '../../shared/raw/json/limits.ts'
import { JsonObject, parseScanned, scanObject } from '../../shared/raw/json/parse.ts'

// The fast path against JSON.parse. One `Layouts` serves each test, so that what it remembers is put to use.

const record = (a, b = '0') => `{"a": ${a},"b":${b}}`

function taught(...lessons) {
  const layouts = new Layouts()
  for (const text of lessons) {
    const scan = scanObject(text, 0, LIMITS)
    layouts.learn(text, 0, scan, parseScanned(text, 0, scan))
  }
  return (text, limit = Number.POSITIVE_INFINITY) => {
    const bytes = Buffer.from(text)
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
    const found = layouts.read({ view, buffer: bytes }, 0, { ...LIMITS, recordBytes: limit })
    return found && { ...plain(found.object), end: found.end }
  }
}

const rounded = (value) => (typeof value === 'bigint' ? Number(value) : value)

function plain(object) {
  const values = object.keys.map((_, i) => object.valueAt(i))
  return {
    keys: object.keys,
    values: values.map((value) => (value instanceof JsonObject ? plain(value) : rounded(value))),
  }
}

const digits = fc.stringMatching(/^\d{1,20}$/)
const anyToken = fc.oneof(
  fc.jsonValue({ maxDepth: 0, stringUnit: 'binary' }).map((value) => JSON.stringify(value)),
  fc.tuple(digits, digits).map((parts) => parts.join('.')),
  digits,
  fc.string({ unit: fc.constantFrom(...'0019..-+eE') }),
  fc.string({ unit: fc.constantFrom(...'"\\\\/unb0aé ,}\t'), maxLength: 14 }).map((body) => `"${body}"`),
  fc.constantFrom('nul', 'nulll', 'True', '"', '""', '"\\"', '"\\\\"'),
)

test('a record is read as JSON.parse reads it, and declined if that refuses it', () => {
  const read = taught(record(0))
  const outcomes = new Set()
  fc.assert(
    fc.property(anyToken, anyToken, (a, b) => {
      const text = record(a, b)
      let parsed = null
      try {
        parsed = { keys: ['a', 'b'], values: [JSON.parse(a), JSON.parse(b)], end: Buffer.byteLength(text) }
      } catch {}
      const found = read(text)
      outcomes.add(parsed === null)
      // A stray quote can close the record early, and it is then a valid one with rubbish after it.
      if (found && !parsed)
        expect(found.values).toEqual(Object.values(JSON.parse(Buffer.from(text).subarray(0, found.end))))
      else expect(found).toEqual(parsed)
    }),
    { numRuns: 30_000, seed: 1 },
  )
  expect(outcomes.size).toBe(2)
})

test('values stay right when there are far more than it can remember', () => {
  const read = taught(record(0))
  const title = (i) => `${'long '.repeat(i % 30)}${i}`
  let wrong = 0
  for (let i = 0; i < 200_000; i++) {
    const [a, b] = read(record(`"${title(i)}"`, `"${title(i >> 1)}"`)).values
    if (a !== title(i) || b !== title(i >> 1)) wrong++
  }
  expect(wrong).toBe(0)
})

test('it declines other keys, other nesting, and a record that passes the limit at any byte', () => {
  const read = taught(record(0))
  const text = record('"some text"', '12.5')
  expect(read(text).values).toEqual(['some text', 12.5])
  for (let limit = 0; limit < text.length; limit++) expect(read(text, limit)).toBeNull()
  for (const other of [
    text.replace('b', 'c'),
    record('[[1]]'),
    record('[1,\n2]'),
    record('[1,]'),
    record('{}'),
    '{"a":{"b":1}}',
  ]) {
    expect(read(other)).toBeNull()
  }
})

test('nested objects keep their shape, and records of one layout share their keys', () => {
  const nested = (a, b, c) => `{"a":${a},"in":{"none":{},"app":{"v":${b},"v":${c}}},"z":${a}}`
  const shape = (a, b, c) => ({
    keys: ['a', 'in', 'z'],
    values: [
      a,
      {
        keys: ['none', 'app'],
        values: [
          { keys: [], values: [] },
          { keys: ['v', 'v'], values: [b, c] },
        ],
      },
      a,
    ],
  })
  const lesson = nested(0, 1, 2)
  expect(plain(parseScanned(lesson, 0, scanObject(lesson, 0, LIMITS)))).toEqual(shape(0, 1, 2))
  const read = taught(lesson)
  const [first, second] = [read(nested(3, '"x"', null)), read(lesson)]
  expect(first).toMatchObject(shape(3, 'x', null))
  expect(first.keys).toBe(second.keys)
  expect(first.values[1].keys).toBe(second.values[1].keys)
})

test.each(['[]', '[1]', '["a", "é",null,-2.5]'])('the list %s is read as JSON.parse reads it', (list) => {
  expect(taught(record('[0]'))(record(list)).values).toEqual([JSON.parse(list), 0])
})

test('keys keep their places, though they are numbers or stand twice', () => {
  const read = taught('{"b":0,"1":0}', '{"a":0,"a":0}')
  expect(read('{"b":1,"1":2}')).toMatchObject({ keys: ['b', '1'], values: [1, 2] })
  expect(read('{"a":1,"a":2}')).toMatchObject({ keys: ['a', 'a'], values: [1, 2] })
})

test('it gives up early on a value with no end, or every broken record in a run would cost the whole run', () => {
  const layouts = new Layouts()
  const scan = scanObject(record(0), 0, LIMITS)
  layouts.learn(record(0), 0, scan, parseScanned(record(0), 0, scan))
  const buffer = Buffer.from(`{"a": ${'{"a":x'.repeat(10_000)}`)
  const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length)
  const getUint8 = vi.spyOn(view, 'getUint8')
  expect(layouts.read({ view, buffer }, 0, LIMITS)).toBeNull()
  expect(getUint8.mock.calls.length).toBeLessThan(1000)
})
