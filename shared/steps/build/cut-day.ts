import { contains, daySpan, overlap, type Span } from '../../calendar.ts'
import { sum } from '../../collections.ts'
import { weigh } from '../../lake/files.ts'
import { type EventPart, liveRows, spanOfPart } from '../../lake/parts.ts'
import type { Limits } from '../pipeline.ts'

/** At most this many slices a day, each a little over a second long. */
const FINEST_CUT = 2 ** 16

export interface Cut {
  /** `2018-11-01` for a whole day, `2018-11-01.3-of-8` for a share. A name always means the same span. */
  name: string
  span: Span
  /** Those that may have rows in the span. */
  parts: EventPart[]
}

type SliceLimits = Pick<Limits, 'sliceRows' | 'wideBytes'>

/**
 * Halves a day until each share has about a slice's weight or less. Cuts fall between instants, so
 * duplicates and simultaneous events stay together, and more events in one share leave the others alone.
 */
export function cutDay(day: string, dayParts: readonly EventPart[], limits: SliceLimits): Cut[] {
  const whole = daySpan(day)

  function cut(candidates: readonly EventPart[], index: number, shares: number): Cut[] {
    const boundary = (i: number): number => whole.start + Math.floor(((whole.end - whole.start) * i) / shares)
    const span = { start: boundary(index), end: boundary(index + 1) }
    const parts = candidates.filter((part) => overlap(span, spanOfPart(part)))
    if (parts.length === 0) return []
    if (weightIn(parts, span, limits) > limits.sliceRows && shares < FINEST_CUT) {
      return [...cut(parts, 2 * index, 2 * shares), ...cut(parts, 2 * index + 1, 2 * shares)]
    }
    return [{ name: shares === 1 ? day : `${day}.${index + 1}-of-${shares}`, span, parts }]
  }

  return cut(dayParts, 0, 1)
}

export function weightOf(part: EventPart, { sliceRows, wideBytes }: SliceLimits): number {
  return weigh(part, { rows: sliceRows, bytes: wideBytes }, liveRows(part))
}

/** An estimate, except for parts that lie wholly in the span. */
export function weightIn(parts: readonly EventPart[], span: Span, limits: SliceLimits): number {
  const shareOf = ({ marks }: EventPart): number =>
    marks.filter((mark) => contains(span, mark)).length / marks.length
  return sum(parts, (part) => weightOf(part, limits) * shareOf(part))
}
