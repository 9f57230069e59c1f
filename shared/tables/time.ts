import { DAY_MS, dayOf, daySpan, HOUR_MS, yearSpan } from '../calendar.ts'
import { at, type Numbers } from '../columns/columns.ts'
import { notNull } from './column.ts'
import { eventTable } from './table.ts'

export const TIME = eventTable({
  comment: 'One row for each instant at which a play started',
  of: 'instants',
  key: ['start_time'],
  columns: {
    start_time: notNull('timestamp', 'The instant, in UTC'),
    hour: notNull('int32', 'The hour of the day, from 0 to 23'),
    day: notNull('int32', 'The day of the month'),
    week: notNull('int32', 'The ISO week of the year'),
    weekday: notNull('int32', 'From 1 for Monday to 7 for Sunday'),
  },
  build({ day, instants }) {
    const { start } = daySpan(day)
    const midnight = new Date(start)
    const weekday = midnight.getUTCDay() || 7
    const always = (value: number): Numbers => new Float64Array(instants.length).fill(value)
    return {
      start_time: instants,
      hour: hoursSince(start, instants),
      day: always(midnight.getUTCDate()),
      week: always(isoWeek(start, weekday)),
      weekday: always(weekday),
    }
  },
  warehouse: {
    name: 'TIME_DIM',
    firstColumns: {
      TS: ['start_time', 'epochText'],
      DATETIME: 'start_time',
      START_TIME: ['start_time', 'timeOfDay'],
      YEAR: ['start_time', 'year'],
      MONTH: ['start_time', 'month'],
      DAY_OF_MONTH: 'day',
      WEEK_OF_YEAR: 'week',
    },
  },
})

/** A loop, since a typed array's own `map` is several times slower. */
function hoursSince(start: number, instants: Numbers): Numbers {
  const hours = new Float64Array(instants.length)
  for (let i = 0; i < instants.length; i++) hours[i] = Math.floor((at(instants, i) - start) / HOUR_MS)
  return hours
}

/** An ISO week belongs to the year of its Thursday. */
function isoWeek(midnight: number, weekday: number): number {
  const thursday = midnight + (4 - weekday) * DAY_MS
  const daysIntoYear = (thursday - yearSpan(dayOf(thursday)).start) / DAY_MS
  return Math.floor(daysIntoYear / 7) + 1
}
