#!/usr/bin/env node
import { CommanderError } from 'commander'
import { UsageError } from '../shared/errors.ts'
import { reportFailure } from './failure.ts'
import { createProgram } from './program.ts'

const FAILED = 1
const WRONG_USAGE = 2

// The SDK's notice about its future releases is for maintainers: this one is pinned.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'

// A reader such as `head` may leave before the results end.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
  process.exit()
})

try {
  await createProgram().parseAsync()
} catch (error) {
  process.exitCode = report(error)
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE
  reportFailure(error)
  return error instanceof UsageError ? WRONG_USAGE : FAILED
}
