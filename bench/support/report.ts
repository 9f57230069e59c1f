import { count } from '../../cli/output/text.ts'
import type { Timing } from './measure.ts'

export interface Bar {
  figure: string
  measured: string
  bar: string
  isMet: boolean
}

export function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

export function timingTable(timings: Record<string, Timing>): string {
  const rows = Object.entries(timings).map(([name, timing]) => [
    name,
    seconds(timing.seconds),
    seconds(timing.cpuSeconds),
    megabytes(timing.megabytes),
    count(timing.runs),
  ])
  return table(['Work', 'Time', 'CPU time', 'Peak memory', 'Runs'], rows)
}

export function barTable(...bars: Bar[]): string {
  const rows = bars.map(({ figure, measured, bar, isMet }) => [
    figure,
    measured,
    bar,
    isMet ? 'yes' : '**no**',
  ])
  return table(['Figure', 'Measured', 'Bar', 'Met'], rows)
}

export function atMost(figure: string, value: number, limit: number, format = times): Bar {
  return { figure, measured: format(value), bar: `at most ${format(limit)}`, isMet: value <= limit }
}

export function atLeast(figure: string, value: number, limit: number): Bar {
  return { figure, measured: times(value), bar: `at least ${times(limit)}`, isMet: value >= limit }
}

export function times(ratio: number): string {
  return `${threeDigits(ratio)}×`
}

export function seconds(amount: number): string {
  return `${threeDigits(amount)} s`
}

export function megabytes(amount: number): string {
  return `${amount < 100 ? threeDigits(amount) : count(Math.round(amount))} MB`
}

export function bytes(amount: number): string {
  return megabytes(amount / 2 ** 20)
}

function threeDigits(amount: number): string {
  return amount.toLocaleString('en-US', { maximumSignificantDigits: 3 })
}
