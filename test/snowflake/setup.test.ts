import { expect, test } from 'vitest'
import { namesOf } from '../../shared/warehouse/snowflake/settings.ts'
import { setUp } from '../../shared/warehouse/snowflake/setup.ts'
import { LOADER_ROLE, STAGE_ROLE } from '../support/snowflake/identities.ts'

/** Sets up `s3://lake-2` beside an integration that exists. The first statement after its check fails. */
function setUpWith(locations) {
  const properties = {
    ENABLED: 'true',
    STORAGE_AWS_ROLE_ARN: STAGE_ROLE,
    STORAGE_ALLOWED_LOCATIONS: locations,
  }
  async function execute(sql) {
    if (!sql.includes('INTEGRATION')) throw new Error('Accepted')
    return Object.entries(properties).map(([PROPERTY, PROPERTY_VALUE]) => ({ PROPERTY, PROPERTY_VALUE }))
  }
  const credential = { loaderRoleArn: LOADER_ROLE }
  return setUp({ execute }, namesOf({}), { lakeUrl: 's3://lake-2', stageRoleArn: STAGE_ROLE, credential })
}

test.each(['*', 's3://lake-2', 's3://lake-2/data', 's3://other/,s3://lake-2/data/'])(
  'setup uses an integration that allows %s',
  async (locations) => {
    await expect(setUpWith(locations)).rejects.toThrow('Accepted')
  },
)

test.each(['s3://lake', 's3://lake-2/tables/'])(
  'setup refuses an integration that allows only %s',
  async (locations) => {
    await expect(setUpWith(locations)).rejects.toThrow('another role or bucket')
  },
)
