import { PipelineError } from '../../shared/errors.ts'
import { openStore } from '../../shared/storage/open.ts'
import type { Store } from '../../shared/storage/store.ts'
import { checkSnowflake } from '../../shared/warehouse/snowflake/check.ts'
import { openSession } from '../../shared/warehouse/snowflake/session.ts'
import { namesOf } from '../../shared/warehouse/snowflake/settings.ts'
import { printable } from '../output/text.ts'
import { type AccessOptions, readPerson, readSettings } from '../snowflake/access.ts'

/** Every check is small, so waiting longer would only delay the diagnosis. */
const TIME_LIMIT_MS = 10 * 60_000

export async function checkCommand(options: AccessOptions & { out?: string }): Promise<void> {
  const settings = await readSettings(options)
  const person = await readPerson(options)
  const findings = checkSnowflake({
    names: namesOf(settings),
    connect: () =>
      openSession(settings, { tag: 'sparkify check', cutoff: Date.now() + TIME_LIMIT_MS, person }),
    openLake: (url) => openLakeOfStage(url, options.out),
  })
  for await (const { check, ok, detail } of findings) {
    console.log(`${ok ? 'ok    ' : 'FAILED'}  ${check.padEnd(10)}  ${printable(detail)}`)
    if (!ok) throw new PipelineError(`Snowflake is not ready: the ${check} check failed.`)
  }
}

async function openLakeOfStage(url: string, expected = url): Promise<Store> {
  if (url === expected.replace(/\/+$/, '')) return openStore(url)
  throw new PipelineError(
    `The stage shows ${url}, not ${expected}. Run \`sparkify snowflake setup\` for this lake, with another database.`,
  )
}
