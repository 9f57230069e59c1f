import { DAY, NOV_1, pageView, play } from './records.ts'

/** The day that is `n` days after Thursday, 1 November 2018. */
export const nameOf = (n) => new Date(NOV_1 + n * DAY).toISOString().slice(0, 10)

export const logOf = (n) => `log_data/${nameOf(n).slice(0, 7).replace('-', '/')}/${nameOf(n)}-events.json`

/** Events of twenty users, spread evenly over that day. Every fifth is no play. */
export function eventsOn(n, count, fields = {}) {
  return Array.from({ length: count }, (_, i) =>
    (i % 5 === 4 ? pageView : play)({
      ts: NOV_1 + n * DAY + Math.floor((i * DAY) / count) + (i % 59) + 1,
      userId: `u${i % 20}`,
      sessionId: n * 100 + (i % 20),
      itemInSession: i,
      ...fields,
    }),
  )
}

/** About 300 on a weekday, and half that at the weekend. */
export const usualOn = (n) => ([2, 3].includes(n % 7) ? 150 : 300) + ((n * 37) % 23)

/** A healthy log for each of the first days. */
export function healthyLogs(days, keyOf = logOf) {
  return Object.fromEntries(Array.from({ length: days }, (_, n) => [keyOf(n), eventsOn(n, usualOn(n))]))
}
