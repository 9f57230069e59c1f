import type { TableInput } from '@aws-sdk/client-glue'
import { CreateTableCommand, GetTableCommand, GlueClient, UpdateTableCommand } from '@aws-sdk/client-glue'
import { glueComment } from '../../shared/aws/glue-comment.ts'
import { ConflictError } from '../../shared/errors.ts'
import type { CatalogEntry, CatalogTable, IcebergCatalog } from '../../shared/iceberg/catalog.ts'
import { type Field, fieldsOf } from '../../shared/iceberg/schema.ts'
import { TABLES } from '../../shared/tables/all.ts'

const RACES = ['AlreadyExistsException', 'ConcurrentModificationException']

/** The Iceberg types that Glue knows by another name. */
const GLUE_TYPES: Partial<Record<Field['type'], string>> = { long: 'bigint', timestamptz: 'timestamp' }

// By default the SDK waits for ever on a silent connection.
const client = new GlueClient({ requestHandler: { connectionTimeout: 5000, socketTimeout: 15_000 } })

export function glueCatalog(DatabaseName: string): IcebergCatalog {
  return {
    async find(Name): Promise<CatalogEntry | null> {
      try {
        const { Table } = await client.send(new GetTableCommand({ DatabaseName, Name }))
        const { metadata_location: metadataLocation, ...properties } = Table?.Parameters ?? {}
        return { metadataLocation, revision: Table?.VersionId, properties }
      } catch (error) {
        if ((error as Error).name === 'EntityNotFoundException') return null
        throw error
      }
    },

    async point(table, replaced): Promise<void> {
      const input = { DatabaseName, TableInput: tableInput(table, replaced) }
      try {
        if (!replaced) await client.send(new CreateTableCommand(input))
        // An archived version for every commit would use up Glue's quota of them.
        else
          await client.send(
            new UpdateTableCommand({ ...input, VersionId: replaced.revision, SkipArchive: true }),
          )
      } catch (cause) {
        if (!RACES.includes((cause as Error).name)) throw cause
        throw new ConflictError(`Another writer has changed the Glue table ${DatabaseName}.${table.name}`, {
          cause,
        })
      }
    },
  }
}

/** Engines take the columns from the metadata file. Those here are for the console and for search. */
function tableInput(
  { name, location, metadataLocation, columns }: CatalogTable,
  replaced: CatalogEntry | null,
): TableInput {
  return {
    Name: name,
    Description: TABLES[name].comment,
    TableType: 'EXTERNAL_TABLE',
    // An update replaces all parameters, and people and other services keep theirs here too.
    Parameters: {
      ...replaced?.properties,
      ...(replaced?.metadataLocation && { previous_metadata_location: replaced.metadataLocation }),
      table_type: 'ICEBERG',
      metadata_location: metadataLocation,
    },
    StorageDescriptor: {
      Location: location,
      Columns: fieldsOf(columns).map((field) => ({
        Name: field.name,
        Type: GLUE_TYPES[field.type] ?? field.type,
        Comment: glueComment(field.doc),
      })),
    },
  }
}
