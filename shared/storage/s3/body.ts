import { InterruptedReadError } from '../errors.ts'

/** Gives the whole of a response's body or throws. */
export async function* readBody(
  body: AsyncIterable<Uint8Array>,
  size: number | undefined,
  url: string,
): AsyncGenerator<Uint8Array> {
  let received = 0
  for await (const chunk of body) {
    received += chunk.length
    yield chunk
  }
  if (size !== undefined && received !== size) {
    throw new InterruptedReadError(`${url} ended after ${received} of its ${size} bytes`)
  }
}
