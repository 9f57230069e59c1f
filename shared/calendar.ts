export const HOUR_MS = 3_600_000
export const DAY_MS = 24 * HOUR_MS

/** From `start` up to, but not including, `end`. */
export interface Span {
  start: number
  end: number
}

/** The years, both included, in which an event may lie. */
export const EVENT_YEARS = { first: 2000, last: 2099 }
export const EVENT_SPAN: Span = {
  start: Date.UTC(EVENT_YEARS.first, 0),
  end: Date.UTC(EVENT_YEARS.last + 1, 0),
}

export function contains(span: Span, value: number): boolean {
  return span.start <= value && value < span.end
}

export function encloses(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end
}

export function overlap(a: Span, b: Span): boolean {
  return a.start < b.end && b.start < a.end
}

/** The UTC day of an instant, as `2018-11-01`. These sort as time does. */
export function dayOf(instant: number): string {
  return new Date(instant).toISOString().slice(0, 10)
}

export function isDay(text: string): boolean {
  const start = Date.parse(text)
  return /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(start) && dayOf(start) === text
}

export function daySpan(day: string): Span {
  const start = Date.parse(day)
  return { start, end: start + DAY_MS }
}

export function yearAndMonth(day: string): { year: number; month: number } {
  return { year: Number(day.slice(0, 4)), month: Number(day.slice(5, 7)) }
}

export function monthSpan(day: string): Span {
  const { year, month } = yearAndMonth(day)
  return { start: Date.UTC(year, month - 1), end: Date.UTC(year, month) }
}

export function yearSpan(day: string): Span {
  const { year } = yearAndMonth(day)
  return { start: Date.UTC(year, 0), end: Date.UTC(year + 1, 0) }
}

/** Days since 1970, for arithmetic. */
export function dayNumber(day: string): number {
  return Date.parse(day) / DAY_MS
}

export function dayNamed(number: number): string {
  return dayOf(number * DAY_MS)
}

const UNIT_MS = { s: 1000, m: 60_000, h: HOUR_MS, d: DAY_MS }

/** The milliseconds in a text such as `90m` or `24h`. `null` if it has another form. */
export function parseDuration(text: string): number | null {
  if (!/^\d{1,9}(\.\d+)?[smhd]$/.test(text)) return null
  return Math.round(Number.parseFloat(text) * UNIT_MS[text.at(-1) as keyof typeof UNIT_MS])
}
