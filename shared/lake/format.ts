import { PipelineError } from '../errors.ts'

/** The version of the stored format, described in docs/architecture.md. */
export const FORMAT = 1

export interface Versioned {
  format: number
}

export function checkFormat<Document extends Versioned>(document: Document, name: string): Document {
  if (document.format <= FORMAT) return document
  throw new PipelineError(
    `${name} is in format ${document.format}, and this release knows format ${FORMAT}. Upgrade sparkify.`,
  )
}
