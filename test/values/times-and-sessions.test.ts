import { expect, test } from 'vitest'
import { Unusable } from '../../shared/values/convert.ts'
import { toSessionId } from '../../shared/values/session-id.ts'
import { zoneNamed } from '../../shared/values/time-zone.ts'
import { toTimestamp } from '../../shared/values/timestamp.ts'

test.each([
  ['America/Chicago', '2018-07-01 12:00:00.25', '2018-07-01T17:00:00.250Z'],
  ['America/Chicago', '2018-11-04T01:30:00', '2018-11-04T06:30:00Z'],
  ['America/Chicago', '2018-11-04T02:00:00', '2018-11-04T08:00:00Z'],
  ['America/Chicago', '2018-11-04T02:00:00+01:00', '2018-11-04T01:00:00Z'],
  ['Asia/Kathmandu', '2018-01-01 00:00', '2017-12-31T18:15:00Z'],
  ['UTC', '2018-01-01 00:00', '2018-01-01T00:00:00Z'],
])('in %s, %s is %s', (zone, local, instant) => {
  expect(toTimestamp(local, zoneNamed(zone))).toBe(Date.parse(instant))
})

test('a time that the clocks skip, or that has no zone, is refused', () => {
  expect(toTimestamp('2018-03-11 02:30', zoneNamed('America/Chicago')).why).toContain('skip')
  expect(toTimestamp('2018-03-11 02:30').why).toContain('timeZone')
})

test('a session in text is a fixed negative number, and a malformed number is none', () => {
  // SHA-256 of "abc" starts with these digits.
  expect(toSessionId(' abc')).toBe(-1 - 0xba7816bf8f01c)
  expect(['12', 'null'].map(toSessionId)).toEqual([12, null])
  for (const text of ['1.5', '1,234', '1.2E+15']) expect(toSessionId(text)).toBeInstanceOf(Unusable)
})
