import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { UsageError } from '../../shared/errors.ts'
import { openSession } from '../../shared/warehouse/snowflake/session.ts'
import { namesOf, type SnowflakeSettings } from '../../shared/warehouse/snowflake/settings.ts'
import { setUp } from '../../shared/warehouse/snowflake/setup.ts'
import { setupStatements } from '../../shared/warehouse/snowflake/setup-sql.ts'
import { type AccessOptions, readPerson, readSettings, settingsFile } from '../snowflake/access.ts'
import { findTarget, type TargetOptions } from '../snowflake/target.ts'

export interface SetupOptions extends AccessOptions, TargetOptions {
  adminRole: string
  save?: boolean
}

export async function setupCommand(options: SetupOptions): Promise<void> {
  if (options.print) return printSql(options)
  const settings = await readSettings(options)
  const person = await readPerson(options)
  if (!person) {
    throw new UsageError(
      'Setup signs in as an administrator. Give --user and --key-file, or --print the SQL and run it in a worksheet.',
    )
  }
  const target = await findTarget(options, settings.privateKeySecret)
  const admin = { ...person, role: options.adminRole }
  const session = await openSession(settings, { tag: 'sparkify setup', person: admin })
  const stageTrust = await setUp(session, namesOf(settings), target).finally(() => session.close())

  const file = settingsFile(options)
  const json = JSON.stringify({ ...settings, stageTrust }, null, 2)
  if (options.save) await writeFile(file, `${json}\n`)
  console.log(json)
  console.error(
    `Snowflake is set up. These settings ${options.save ? 'are now in' : 'belong in'} ${file}. Next:`,
  )
  for (const [i, step] of nextSteps(options).entries()) console.error(`  ${i + 1}. ${step}`)
}

/** For the stack and the settings file that the command was given. */
export function nextSteps({ stack, out, stageRole, snowflake }: TargetOptions & AccessOptions): string[] {
  const flag = snowflake ? ` --snowflake ${snowflake}` : ''
  const check = `Run \`sparkify snowflake check${flag}\`.`
  if (out && stageRole && !stack) {
    return [
      `Let ${stageRole} trust the user and the external id in stageTrust: deploy your app with these settings, or edit the role.`,
      check,
      `Start an execution with {"reload": true}, or run \`sparkify run RAW --out ${out} --warehouse snowflake${flag}\`.`,
    ]
  }
  const context = Object.entries({ stackName: stack, snowflake }).flatMap(([name, value]) =>
    value ? ` -c sparkify:${name}=${value}` : [],
  )
  return [
    `Run \`npx cdk deploy${context.join('')}\`, so that the stage's role trusts Snowflake and runs end with the load.`,
    check,
    'Start an execution with {"reload": true}, which loads all that the lake holds.',
  ]
}

async function printSql(options: SetupOptions): Promise<void> {
  const file = settingsFile(options)
  const settings: Partial<SnowflakeSettings> =
    options.snowflake || existsSync(file) ? await readSettings(options) : {}
  const statements = setupStatements(namesOf(settings), await findTarget(options, settings.privateKeySecret))
  console.log(`-- Run all of this as ACCOUNTADMIN.

${statements.join(';\n\n')};

-- Add two values of that last result to the settings, and deploy again:
-- "stageTrust": {"iamUserArn": STORAGE_AWS_IAM_USER_ARN, "externalId": STORAGE_AWS_EXTERNAL_ID}`)
}
