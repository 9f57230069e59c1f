import { PipelineError } from '../errors.ts'
import { SCHEMA_REVISION } from '../tables/schemas.ts'

/** The version of the stored format, described in docs/maintainers/architecture.md. */
export const FORMAT = 3

/** The head, each commit and each receipt say what wrote them. */
export interface Versioned {
  format: number
  /** From format 3 on. */
  schemaRevision?: number
}

export const VERSION: Versioned = { format: FORMAT, schemaRevision: SCHEMA_REVISION }

/** An older release would leave out, or leave erased users in, what it does not know. */
export function checkFormat<Document extends Versioned>(document: Document, name: string): Document {
  const { format, schemaRevision = 0 } = document
  if (format > FORMAT) throw tooNew(`${name} is in format ${format}, and this release knows format ${FORMAT}`)
  if (schemaRevision > SCHEMA_REVISION) {
    throw tooNew(
      `${name} has revision ${schemaRevision} of the schema, and this release knows revision ${SCHEMA_REVISION}`,
    )
  }
  return document
}

export function tooNew(problem: string): PipelineError {
  return new PipelineError(`${problem}. Upgrade sparkify.`)
}
