import { contains, EVENT_SPAN } from '../calendar.ts'
import { isNullAsText, isPlainDecimal, roundedProblem, toNumber, type Unusable, unusable } from './convert.ts'
import type { Zone } from './time-zone.ts'

const ISO_8601 =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)? ?(Z|UTC|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?$/i

const NANOSECONDS = /^(\d{12,13})\d{6}(?:\.\d*)?$/

/** Epoch milliseconds. Anything finer is dropped. `zone` is that of a time with no offset. */
export function toTimestamp(value: unknown, zone?: Zone): number | null | Unusable {
  if (typeof value === 'number' && Number.isFinite(value)) return fromEpoch(value)
  if (typeof value === 'string' || typeof value === 'bigint') {
    const text = String(value).trim()
    if (!isPlainDecimal(text) && !isNullAsText(text)) return fromIso(text, zone)
    const ms = Number(NANOSECONDS.exec(text)?.[1])
    if (inCentury(ms)) return ms
  }
  const epoch = toNumber(value)
  return typeof epoch === 'number' ? fromEpoch(epoch) : epoch
}

/** The century spans less than a factor of 1,000, so at most one unit fits. */
function fromEpoch(epoch: number): number | Unusable {
  if (inCentury(epoch)) return Math.floor(epoch)
  if (inCentury(epoch / 1000)) return Math.floor(epoch / 1000)
  // A double of this size is off by up to 256.
  if (inCentury(epoch / 1e6)) return Math.floor(Math.round(epoch / 1000) / 1000)
  // By way of whole microseconds, since a fraction such as .796 may be held as .79599…
  if (inCentury(epoch * 1000)) return Math.floor(Math.round(epoch * 1e6) / 1000)
  return unusable(
    epoch,
    'not a time from 2000 to 2099 in epoch seconds, milliseconds, microseconds or nanoseconds',
  )
}

function fromIso(text: string, zone: Zone | undefined): number | Unusable {
  const match = ISO_8601.exec(text)
  if (!match)
    return (
      roundedProblem(text) ?? unusable(text, 'neither an epoch number nor ISO 8601 like 2018-11-01T21:01:46Z')
    )
  const [, year, month, day, hour, minute, second = '00', fraction = '', offset] = match
  if (!hour) return unusable(text, 'ambiguous without a time and an offset, as in 2018-11-01T21:01:46Z')
  if (!offset && !zone) {
    return unusable(text, 'ambiguous without an offset; give its zone, such as UTC, as timeZone in the rules')
  }

  const clock = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`)
  // Date.parse rolls 30 February over into March.
  if (new Date(clock).getUTCDate() !== Number(day))
    return unusable(text, 'a date or time that does not exist')
  const instant = offset ? clock - offsetMinutes(offset) * 60_000 : zone?.(clock)
  if (typeof instant !== 'number') return unusable(text, "a time that the clocks skip in the rules' timeZone")
  const ms = instant + Number(fraction.padEnd(3, '0').slice(0, 3))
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
