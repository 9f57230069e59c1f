import { isOutOfMemory, isOutOfRoom, PipelineError } from '../shared/errors.ts'
import { printableLines } from './output/text.ts'

/** Prints an expected error, and throws any other on. */
export function reportFailure(error: unknown): void {
  if (!isExpected(error)) throw error
  console.error(`error: ${printableLines(withRemedy(error))}`)
}

function withRemedy(error: Error): string {
  const cause = error.message.replace(/\.?$/, '.')
  if (isOutOfRoom(error))
    return `${cause} Free some room, or run with a lower --retention-days, which deletes old files sooner.`
  if (isOutOfMemory(error))
    return `${cause} The machine ran out of memory, and no file is damaged. Free some, and try again.`
  return error.message
}

/**
 * Whether an error's message is enough: ours, the system's (a full disk, a refused connection) or the AWS
 * SDK's. Any other is a bug, and keeps its stack.
 */
export function isExpected(error: unknown): error is Error {
  if (error instanceof PipelineError) return true
  if (!(error instanceof Error)) return false
  return (
    isOutOfMemory(error) ||
    'syscall' in error ||
    '$metadata' in error ||
    error.name === 'CredentialsProviderError'
  )
}
