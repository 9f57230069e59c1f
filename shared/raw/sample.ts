import { mapInParallel } from '../concurrency.ts'
import type { Store } from '../storage/store.ts'
import type { RawKind } from '../tables/records.ts'
import { LIMITS } from './json/limits.ts'
import { copyOf, type JsonObject } from './json/parse.ts'
import { piecesOf } from './pieces.ts'
import type { RecordCleaner } from './records.ts'

/** The reader looks up to 2 MiB further, so that the sample never ends in half a record. */
const MAX_BYTES = 2 ** 20
const MAX_PIECES = 2000

export interface SampledFile {
  key: string
  kind: RawKind
}

/** The start of one raw file, before any rule is applied. */
export interface Sample {
  objects: JsonObject[]
  /** How many stretches were no object. */
  broken: number
}

/** Of the files of the cleaner's kind. One that is gone or unreadable gives none, since a sample is only advice. */
export async function takeSamples(
  raw: Store,
  files: readonly SampledFile[],
  { kind, fields }: RecordCleaner,
): Promise<Sample[]> {
  const samples = await mapInParallel(
    files.filter((file) => file.kind === kind),
    ({ key }) => takeSample(raw, key, (name) => fields.knows(name)).catch(() => null),
  )
  return samples.filter((sample) => sample !== null)
}

async function takeSample(raw: Store, key: string, knows: (key: string) => boolean): Promise<Sample | null> {
  const file = await raw.open(key)
  if (!file) return null
  const sample: Sample = { objects: [], broken: 0 }
  for await (const [pieces] of piecesOf(file.chunks, { ...LIMITS, fileBytes: 4 * MAX_BYTES }, knows)) {
    for (let piece = pieces.next(); piece; piece = pieces.next()) {
      if ('reason' in piece) sample.broken++
      else sample.objects.push(copyOf(piece.object))
      if (pieces.offset >= MAX_BYTES || sample.objects.length + sample.broken === MAX_PIECES) return sample
    }
  }
  return sample
}
