import type { Span } from '../calendar.ts'
import { at, type Numbers } from './columns.ts'

// Searches in values that ascend.

type Sorted = Numbers | BigInt64Array

/** Up to so many steps are quicker than a search. */
const NEAR = 16

export function hasAnyIn(values: Numbers, { start, end }: Span): boolean {
  return at(values, placeOf(values, start)) < end
}

/** It remembers where it last looked, so it is fastest when the values that it is asked about ascend too. */
export function memberTest(values: Sorted): (value: number | bigint) => boolean {
  let place = 0
  return (value) => {
    const isBehind = place > 0 && (values[place - 1] as number) >= value
    const isFar = place + NEAR < values.length && (values[place + NEAR] as number) < value
    if (isBehind || isFar) place = placeOf(values, value)
    while (place < values.length && (values[place] as number) < value) place++
    return place < values.length && values[place] === value
  }
}

/** Of the first value that is not below this one. */
export function placeOf(values: Sorted, value: number | bigint): number {
  let [low, high] = [0, values.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if ((values[middle] as number) < value) low = middle + 1
    else high = middle
  }
  return low
}
