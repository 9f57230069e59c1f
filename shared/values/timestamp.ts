import { contains, EVENT_SPAN } from '../calendar.ts'
import { isNullAsText, isPlainDecimal, toNumber, type Unusable, unusable } from './convert.ts'

const ISO_8601 =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)? ?(Z|UTC|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?$/i

/** Epoch milliseconds. Anything finer is dropped. */
export function toTimestamp(value: unknown): number | null | Unusable {
  if (typeof value === 'string') {
    const text = value.trim()
    if (!isPlainDecimal(text) && !isNullAsText(text)) return fromIso(text)
  }
  const epoch = toNumber(value)
  return typeof epoch === 'number' ? fromEpoch(epoch) : epoch
}

/** The century spans less than a factor of 1,000, so at most one unit fits. */
function fromEpoch(epoch: number): number | Unusable {
  if (inCentury(epoch)) return Math.floor(epoch)
  if (inCentury(epoch / 1000)) return Math.floor(epoch / 1000)
  // By way of whole microseconds, since a fraction such as .796 may be held as .79599…
  if (inCentury(epoch * 1000)) return Math.floor(Math.round(epoch * 1e6) / 1000)
  return unusable(epoch, 'not a time from 2000 to 2099 in epoch seconds, milliseconds or microseconds')
}

function fromIso(text: string): number | Unusable {
  const match = ISO_8601.exec(text)
  if (!match) return unusable(text, 'neither an epoch number nor ISO 8601 like 2018-11-01T21:01:46Z')
  const [, year, month, day, hour, minute, second = '00', fraction = '', offset] = match
  if (!offset) return unusable(text, 'ambiguous without a time and an offset, as in 2018-11-01T21:01:46Z')

  const clock = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`)
  // Date.parse rolls 30 February over into March.
  if (new Date(clock).getUTCDate() !== Number(day))
    return unusable(text, 'a date or time that does not exist')
  const ms = clock + Number(fraction.padEnd(3, '0').slice(0, 3)) - offsetMinutes(offset) * 60_000
  return inCentury(ms) ? ms : unusable(text, 'not a time from 2000 to 2099')
}

function offsetMinutes(offset: string): number {
  const digits = offset.replace(/\D/g, '')
  const minutes = Number(digits.slice(0, 2)) * 60 + Number(digits.slice(2))
  return offset.startsWith('-') ? -minutes : minutes
}

function inCentury(ms: number): boolean {
  return contains(EVENT_SPAN, ms)
}
