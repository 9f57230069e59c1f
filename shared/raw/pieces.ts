import { findHeader } from './csv/header.ts'
import { CsvSplitter } from './csv/split.ts'
import { contentOf } from './json/content.ts'
import type { Limits } from './json/limits.ts'
import { Splitter } from './json/split.ts'

export type Pieces = Pick<Splitter, 'next' | 'offset' | 'append' | 'end'>

/**
 * Feeds a file to the splitter for its form, and yields that whenever it may have more in view, with the block
 * that it was given. `knows` tells our keys, by which a header is found.
 */
export async function* piecesOf(
  chunks: AsyncIterable<Uint8Array>,
  limits: Limits,
  knows: (key: string) => boolean,
): AsyncGenerator<[pieces: Pieces, block?: Buffer]> {
  let refusal: string | undefined
  const refuse = (reason: string): void => {
    refusal ??= reason
  }
  let pieces: Pieces | undefined
  for await (const block of contentOf(chunks, limits, refuse)) {
    const header = !pieces && findHeader(block, knows)
    pieces ??= header ? new CsvSplitter(header, limits) : new Splitter(limits)
    pieces.append(block)
    yield [pieces, block]
  }
  pieces ??= new Splitter(limits)
  pieces.end(refusal)
  yield [pieces]
}
