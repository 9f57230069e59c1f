/** A failure that we expect. Its message gives a person the cause and, where there is one, the remedy. */
export class PipelineError extends Error {
  override name = 'PipelineError'
}

/** The request itself is wrong, so repeating it cannot help. */
export class UsageError extends PipelineError {
  override name = 'UsageError'
}

/** A conditional write found another version than the one it expected. */
export class ConflictError extends PipelineError {
  override name = 'ConflictError'
}

/** Another run has taken the lake over, and this one must stop. */
export class LeaseLostError extends PipelineError {
  override name = 'LeaseLostError'
}

/** A file that the lake's state names is missing, or is not what was written. */
export class DamagedLakeError extends PipelineError {
  override name = 'DamagedLakeError'
  readonly problem: string

  constructor(problem: string, remedy?: string) {
    super(remedy ? `${problem}. ${remedy}` : problem)
    this.problem = problem
  }
}

/** The built tables contradict themselves, so they were not committed. */
export class AuditError extends PipelineError {
  override name = 'AuditError'
}

/** Gives an expected error its class back after it has crossed from another thread. */
export function reviveError({ name, message }: { name: string; message: string }): PipelineError {
  const classes = { UsageError, ConflictError, LeaseLostError, DamagedLakeError, AuditError }
  return Object.assign(new (classes[name as keyof typeof classes] ?? PipelineError)(message), { name })
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** For a `catch` where there is a way to do without a damaged file. */
export function nullIfDamaged(error: unknown): null {
  if (error instanceof DamagedLakeError) return null
  throw error
}

// These two go by the message, which is all that crosses from another thread or comes from DuckDB.

export function isOutOfRoom(error: unknown): boolean {
  return /ENOSPC|EDQUOT|no space left on device|disk quota exceeded/i.test(messageOf(error))
}

export function isOutOfMemory(error: unknown): boolean {
  return /ENOMEM|out of memory|allocation fail|bad_alloc|(cannot|could not|failed to) allocate/i.test(
    messageOf(error),
  )
}

/** One error that says all that went wrong. A bug is kept as it is, for the sake of its stack. */
export function joinFailures(failures: readonly unknown[]): unknown {
  const lead = failures.find((failure) => !(failure instanceof PipelineError)) ?? failures.at(-1)
  const message = [...new Set(failures.map(messageOf))].join('\n')
  return failures.length > 1 && lead instanceof Error ? Object.assign(lead, { message }) : lead
}
