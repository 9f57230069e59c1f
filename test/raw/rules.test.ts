import { readFileSync } from 'node:fs'
import Ajv from 'ajv'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { digest } from '../../shared/digest.ts'
import { LIMITS } from '../../shared/raw/json/limits.ts'
import { keysMappedBy, ourKeys, parseRules, readingRules } from '../../shared/raw/rules.ts'
import { Stager } from '../../shared/steps/ingest/stager.ts'
import { fieldsIn } from '../../shared/tables/own-fields.ts'
import { schemasOf } from '../../shared/tables/schemas.ts'
import { chunked, events, jsonLines, rawEvent, readerOf, reasons, TS } from './support.ts'

const SCHEMA = JSON.parse(readFileSync('rules.schema.json', 'utf8'))
const fitsSchema = new Ajv().compile(SCHEMA)
const read = (records, rules, eventFields = []) =>
  events(jsonLines(records), readerOf('logs', {}, fieldsIn({ eventFields }), parseRules({ events: rules })))
/** The first takes the slow path, and the others the fast one. */
const thrice = (record) => [record, record, record]

describe('a rules file', () => {
  test('has one form for one meaning', () => {
    const given = {
      $schema: 'x',
      songs: {},
      events: { exclude: [{ status: 404 }], unwrap: [], keys: { ts: ['t'], song: ['a', 'A'] } },
    }
    expect(fitsSchema(given)).toBe(true)
    expect(JSON.stringify(parseRules(given))).toBe(
      '{"events":{"keys":{"song":["a"],"ts":["t"]},"exclude":[{"status":"404"}]}}',
    )
    expect(readingRules(parseRules({ events: { exclude: [{ a: 'b' }] } }), 'logs')).toBeUndefined()
  })

  test.each([
    ['[]', 'the whole'],
    ['{"event":{}}', 'event is unknown'],
    ['{"__proto__":{}}', '__proto__ is unknown'],
    ['{"events":{"keys":{"song":["a",1]}}}', 'events.keys.song[1]'],
    ['{"events":{"keys":{"song":[]}}}', 'events.keys.song is an empty list'],
    ['{"events":{"keys":{"title":["a"]}}}', 'events.keys.title is unknown'],
    ['{"events":{"unwrap":"a"}}', 'events.unwrap'],
    ['{"events":{"unwrap":["a..b"]}}', 'events.unwrap[0]'],
    ['{"events":{"playPages":[" "]}}', 'events.playPages[0]'],
    ['{"events":{"timeZone":"+01:00"}}', 'events.timeZone'],
    ['{"events":{"exclude":[{}]}}', 'events.exclude[0] is empty'],
    ['{"events":{"exclude":[{"level":null}]}}', 'events.exclude[0].level'],
    ['{"songs":{"timeZone":"UTC"}}', 'songs.timeZone'],
  ])('%s is refused with its place, and by the schema', (text, place) => {
    expect(() => parseRules(JSON.parse(text))).toThrow(place)
    expect(fitsSchema(JSON.parse(text))).toBe(false)
  })

  test('may map the keys that the schema lists', () => {
    const listed = (section) => Object.keys(SCHEMA.properties[section].properties.keys.properties)
    expect([listed('events'), listed('songs')]).toEqual([ourKeys('logs'), ourKeys('songs')])
  })

  test('maps its keys and what stands under its wrappers', () => {
    const isMapped = keysMappedBy({ events: { unwrap: ['body'], keys: { song: ['track.name'] } } })
    expect(['Body.x', 'track.name', 'track.id', 'bodyguard'].map(isMapped)).toEqual([
      true,
      true,
      false,
      false,
    ])
  })
})

const WRAPPINGS = {
  object: (record) => record,
  text: (record) => JSON.stringify(record),
  base64: (record) => Buffer.from(JSON.stringify(record)).toString('base64'),
  list: (record) => [record],
  'list as text': (record) => JSON.stringify([record]),
}

test('wrapped and renamed events give the rows of plain ones', async () => {
  const anyWrappings = fc.array(fc.constantFrom(...Object.values(WRAPPINGS)), { minLength: 1, maxLength: 3 })
  const anySongs = fc.array(fc.option(fc.string({ unit: 'grapheme' })), { maxLength: 6 })
  const property = fc.asyncProperty(anyWrappings, anySongs, async (wrappings, songs) => {
    const plain = songs.map((song, item) => rawEvent(item, { song }))
    const wrapped = plain.map(({ song, ...rest }) =>
      wrappings.reduceRight((inner, wrap) => ({ ts: 1, body: wrap(inner) }), {
        ...rest,
        track: { name: song },
      }),
    )
    const rules = { unwrap: wrappings.map(() => 'body'), keys: { song: ['song', 'track.name'] } }
    expect(await read(wrapped, rules)).toEqual(await read(plain, {}))
  })
  await fc.assert(property, { seed: 1, numRuns: 100 })
})

test('an outer value counts where the inner record has none, and own fields see both', async () => {
  const record = {
    ts: TS,
    userId: 'outer',
    level: 'free',
    body: { userId: null, level: 'paid', song: 'a', n: 1 },
  }
  const { records } = await read(thrice(record), { unwrap: ['body'] }, ['n:integer', 'm=body.n:integer'])
  expect(records).toMatchObject(thrice({ user_id: 'outer', level: 'paid' }))
  expect(records.map((row) => Object.values(row).slice(-2))).toEqual(thrice([1, 1]))
})

test('a bad element or payload is rejected, and its neighbours load', async () => {
  const outcome = await read([{ b: [rawEvent(0), 5, rawEvent(1)] }, { b: '{"ts":' }, rawEvent(2)], {
    unwrap: ['b'],
  })
  expect(outcome.records.map((row) => row.item_in_session)).toEqual([0, 1, 2])
  expect(reasons(outcome)).toEqual(Array(2).fill(expect.stringContaining('"b" cannot be unwrapped')))
})

test('the first key with a value counts, and the lists replace ours', async () => {
  const record = rawEvent(0, { c: 'third', a: '', b: 'second', page: 'PLAY' })
  const { records } = await read([...thrice(record), rawEvent(1)], {
    keys: { song: ['a', 'b', 'c'] },
    playPages: ['Play'],
  })
  expect(records).toMatchObject([
    ...thrice({ song_title: 'second', is_play: true }),
    { song_title: null, is_play: false },
  ])
})

test.each([
  ['today', 1],
  ['own', 1],
  ['former', 1],
  ['outer', 4],
  ['nobody', 0],
])('erasing the user %s takes %i records of a batch of batches', async (user, count) => {
  const rules = { events: { unwrap: ['batch', 'batch'], keys: { userId: ['device'] } } }
  const formerUserIds = [
    { unwrap: ['batch', 'batch', 'who'], keys: ['uid'] },
    { unwrap: [], keys: ['sender'] },
  ]
  const hashes = [digest(`salt${user}`)]
  const pipeline = { clock: { now: () => 0 }, deadline: 1, limits: { reader: LIMITS } }
  const stager = new Stager(null, pipeline, schemasOf([]), { salt: 'salt', hashes }, { rules, formerUserIds })
  const batch = [
    { batch: [rawEvent(0), rawEvent(1, { device: 'today', userId: 'own', who: '{"uid":"former"}' })] },
    { batch: [rawEvent(2), rawEvent(3)] },
  ]
  const tally = await stager.stage('f', 'logs', chunked(jsonLines([{ sender: 'outer', batch }])))
  expect(tally).toMatchObject({ read: 4, rejected: 0, erased: count })
})
