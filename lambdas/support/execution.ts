import { digest } from '../../shared/digest.ts'
import { idPrefixAt } from '../../shared/lake/ids.ts'

/** From the state machine's context object. */
export interface Execution {
  arn: string
  /** ISO 8601. */
  startedAt: string
}

/** The same for every retry and redrive. Not the execution's name, which may be reused and unfit for a key. */
export function runIdOf({ arn, startedAt }: Execution): string {
  return `${idPrefixAt(Date.parse(startedAt))}-${digest(arn).slice(0, 12)}`
}
