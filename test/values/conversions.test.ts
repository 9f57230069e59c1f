import { expect, test } from 'vitest'
import { toBoolean, toInteger, toNumber, toText, toUserId, Unusable } from '../../shared/values/convert.ts'
import { toTimestamp } from '../../shared/values/timestamp.ts'

test.each(['NaN', 'nan', 'None', 'NULL', 'NA', 'n/a', '<NA>', '\\N', ' NaN '])(
  '%j is null in a number, a time, a boolean or a user id, and a word in other text',
  (text) => {
    for (const convert of [toNumber, toInteger, toTimestamp, toBoolean, toUserId])
      expect(convert(text)).toBeNull()
    expect(toText(text)).toBe(text.trim())
  },
)

test.each([
  ['7.0', '7'],
  [' 7.00', '7'],
  [7, '7'],
  ['70', '70'],
  ['007', '007'],
  ['7.5', '7.5'],
  ['v1.0', 'v1.0'],
  ['Nancy', 'Nancy'],
  ['12345678901234567890123.0', '12345678901234567890123'],
])('the user id %j is %j', (value, id) => {
  expect(toUserId(value)).toBe(id)
})

test('a boolean is true, false, 1 or 0, in quotes or not', () => {
  for (const value of [true, 'true', 'True', 1, '1', '1.0']) expect(toBoolean(value)).toBe(true)
  for (const value of [false, 'FALSE', 0, '0']) expect(toBoolean(value)).toBe(false)
  for (const value of [2, 'yes', 0.5, [], {}]) expect(toBoolean(value)).toBeInstanceOf(Unusable)
})
