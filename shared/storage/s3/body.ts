import { collect, sum } from '../../collections.ts'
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

/** Unlike `Buffer.concat`, the result never shares its memory with other buffers. */
export async function concatenate(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  const parts = await collect(chunks)
  const bytes = new Uint8Array(sum(parts, (part) => part.length))
  let offset = 0
  for (const part of parts) {
    bytes.set(part, offset)
    offset += part.length
  }
  return bytes
}
