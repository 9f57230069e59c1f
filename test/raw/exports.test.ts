import { expect, test } from 'vitest'
import { DEFAULT_FOLDERS, kindOf } from '../../shared/raw/folders.ts'
import { fieldsIn } from '../../shared/tables/own-fields.ts'
import { events, items, line, readerOf, reasons, TS } from './support.ts'

test.each([
  [`"ts":{"$date":{"$numberLong":"${TS}"}}`, { ts: TS }],
  [`"ts":${TS}999999`, { ts: TS }],
  [`"ts":{"N":"${TS}"},"song":{"S":"a"},"artist":{"NULL":true}`, { song_title: 'a', artist_name: null }],
  [`"ts":${TS},"userId":9007199254740993012`, { user_id: '9007199254740993012' }],
  [`"ts":${TS},"userId":"undefined"`, { user_id: null }],
])('%s is read on both paths', async (members, expected) => {
  const { records } = await events(`{"page":"Home",${members}}\n`.repeat(2))
  expect(records).toMatchObject([expected, expected])
})

test('a literal \\n separates records', async () => {
  const outcome = await events(`${line(0)}\\n${line(1)}\\n`)
  expect([items(outcome), outcome.rejections]).toEqual([[0, 1], []])
})

test("COPY's backslashes and a wrapper are rejected with their remedies", async () => {
  const outcome = await events(`${line(0).replaceAll('\\', '\\\\')}\n{"body":${line(1)}}`)
  expect(reasons(outcome)).toEqual([expect.stringContaining('COPY'), expect.stringMatching(/"body".*unwrap/)])
})

test('a partition folder may start with _, and a file may not', () => {
  const keys = ['_dt=1/a', '_tmp/dt=1/a', '_dt=1', '.dt=1/a', '_dt=1/_SUCCESS']
  expect(keys.map((key) => kindOf(DEFAULT_FOLDERS, `log_data/${key}`))).toEqual([
    'logs',
    null,
    null,
    null,
    null,
  ])
})

test('own fields keep JSON and name the parts of a user agent', async () => {
  const eventFields = ['x:json', 'b=userAgent:browser', 'o=userAgent:os', 'd=userAgent:device']
  const json = '{"a":[12345678901234567890,{"b":null}],"1":"é"}'
  const userAgent =
    '"Mozilla/5.0 (iPhone; CPU iPhone OS 7_1_2 like Mac OS X) AppleWebKit/537.51.2 Version/7.0 Mobile/11D257 Safari/9537.53"'
  const text = `${line(0, { userAgent }).slice(0, -1)},"x":${json}}`
  const { records } = await events(text, readerOf('logs', {}, fieldsIn({ eventFields })))
  expect(Object.values(records[0]).slice(-4)).toEqual([json, 'Safari', 'iOS', 'mobile'])
})
