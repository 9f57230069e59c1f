import { setImmediate } from 'node:timers/promises'
import { DescribeStateMachineCommand, paginateGetExecutionHistory } from '@aws-sdk/client-sfn'
import { expect } from 'vitest'
import { collect } from '../../../shared/collections.ts'
import { interpret, lambdaError } from '../../lambdas/interpreter.ts'

/**
 * Counts the states and invocations of an execution that succeeded. The emulator's history has every task's
 * outcome but no state inside a Parallel or a Map, so the definition is run again on those outcomes.
 */
export async function countWork({ sfn, outputs }, executionArn) {
  const pages = await collect(paginateGetExecutionHistory({ client: sfn }, { executionArn }))
  const events = pages.flatMap((page) => page.events)
  const outcomes = events.flatMap(
    (event) => event.taskSucceededEventDetails ?? event.taskFailedEventDetails ?? [],
  )
  const invocations = outcomes.length

  async function invoke(name) {
    // The interpreter loses the nested states that it has not yet logged when it ends.
    await setImmediate()
    const index = outcomes.findIndex(({ resource }) => resource.endsWith(`:${name}`))
    if (index < 0) throw new Error(`The history has no further invocation of ${name}`)
    const [{ output, error, cause }] = outcomes.splice(index, 1)
    if (error) throw lambdaError({ name: error, message: cause })
    return JSON.parse(output)
  }

  const { definition } = await sfn.send(
    new DescribeStateMachineCommand({ stateMachineArn: outputs.StateMachineArn }),
  )
  const input = JSON.parse(events[0].executionStartedEventDetails.input)
  const { status, cause, path } = await interpret(JSON.parse(definition), input, {
    arn: executionArn,
    invoke,
  })
  expect(status, `The replay of the history failed: ${cause}`).toBe('SUCCEEDED')
  expect(outcomes, 'The replay left out some of the history').toEqual([])
  return { states: path.length, invocations }
}
