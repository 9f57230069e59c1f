import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ourKeys } from '../../shared/raw/rules.ts'
import { checkAgreement } from '../support/agreement.ts'
import type { Bench } from '../support/bench.ts'
import { buildInTurn, type Contender, pipeline } from '../support/contenders.ts'
import { describeSet, generated, MILLION } from '../support/data.ts'
import { atMost, barTable, timingTable } from '../support/report.ts'
import { RENAMED, type Variant, WRAPPER } from '../support/variants.ts'

export async function inputForms(bench: Bench): Promise<string[]> {
  const rules = join(bench.scratch, 'rules.json')
  const keys = Object.fromEntries(ourKeys('logs').map((key) => [key, [RENAMED + key]]))
  writeFileSync(rules, JSON.stringify({ events: { unwrap: [WRAPPER], keys } }))
  const reading = async (variant: Variant, ...flags: string[]): Promise<Contender> => {
    const raw = await generated(bench, { ...MILLION, variant })
    return (job) => pipeline({ ...job, raw }, ...flags)
  }
  const { plain, wrapped, csv } = await buildInTurn(
    bench,
    { plain: pipeline, wrapped: await reading('wrapped', '--rules', rules), csv: await reading('csv') },
    { raw: await generated(bench, MILLION), layout: 'year' },
  )

  await checkAgreement(wrapped.lake, plain.lake)
  await checkAgreement(csv.lake, plain.lake)
  return [
    `${describeSet(bench, MILLION)}. The events come in three forms, which give the same tables.`,
    timingTable({
      'JSON Lines': plain.timing,
      'Every key mapped, under a wrapper': wrapped.timing,
      CSV: csv.timing,
    }),
    barTable(
      atMost('Mapped against plain', wrapped.timing.seconds / plain.timing.seconds, 1.3),
      atMost('CSV against plain', csv.timing.seconds / plain.timing.seconds, 2),
    ),
  ]
}
