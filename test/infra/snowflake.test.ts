import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import validateDefinition from 'asl-validator'
import { Stack } from 'aws-cdk-lib'
import { AwsSolutionsChecks } from 'cdk-nag'
import { describe, expect, onTestFinished, test } from 'vitest'
import { SparkifyPipeline } from '../../infra/index.ts'
import { createStack } from '../../infra/stack.ts'
import { STACK_OUTPUTS } from '../../shared/aws/stack.ts'
import { tempFolder } from '../support/temp.ts'
import {
  ACCOUNT,
  grantsIn,
  newApp,
  projectStack,
  STAGE_TRUST,
  snowflakeStack,
  statesIn,
  synthesize,
} from './synthesize.ts'

const SETTINGS = { account: 'myorg-myaccount' }
const LAKE = 'arn:aws:s3:::PipelineStorageLake96F597A7'
const ROLE_IDS = ['PipelineSnowflakeStageRole9EB2ACC8', 'PipelineSnowflakeLoadRoleD052352A']

const first = synthesize(snowflakeStack(SETTINGS))
const second = synthesize(snowflakeStack({ ...SETTINGS, stageTrust: STAGE_TRUST }))

const roleIdIn = ({ template }, output) => template.Outputs[output].Value['Fn::GetAtt'][0]
const loaderOf = ({ functions }) => functions.find(({ handler }) => handler === 'load-warehouse')
const trustOf = ({ all }) =>
  all('IAM::Role').find(({ id }) => id === ROLE_IDS[0]).AssumeRolePolicyDocument.Statement
const rightsOf = (statements) =>
  grantsIn(statements)
    .map(({ action, resource }) => `${action} ${resource}`)
    .sort()

describe('the two deployments', () => {
  test('keep the logical ids of the roles, whose ARNs Snowflake holds', () => {
    for (const deployed of [first, second]) {
      const ids = [STACK_OUTPUTS.stageRoleArn, STACK_OUTPUTS.loaderRoleArn].map((name) =>
        roleIdIn(deployed, name),
      )
      expect(ids).toEqual(ROLE_IDS)
      expect(loaderOf(deployed).Role).toBe(ROLE_IDS[1])
    }
  })

  test('trust nobody, and then the integration with its external id', () => {
    const allow = { Effect: 'Allow', Action: 'sts:AssumeRole' }
    expect(trustOf(first)).toEqual([
      {
        ...allow,
        Principal: { AWS: `arn:aws:iam::${ACCOUNT}:root` },
        Condition: { Null: { 'aws:PrincipalAccount': 'true' } },
      },
    ])
    expect(trustOf(second)).toEqual([
      {
        ...allow,
        Principal: { AWS: STAGE_TRUST.iamUserArn },
        Condition: { StringEquals: { 'sts:ExternalId': STAGE_TRUST.externalId } },
      },
    ])
  })

  test('load only from the second on', () => {
    expect(first.definition).toEqual(synthesize(projectStack()).definition)
    expect(statesIn(second.definition)['Load warehouse'].Resource).toContain(loaderOf(second).id)
    const { isValid, errorsText } = validateDefinition(second.definition)
    expect(isValid, errorsText()).toBe(true)
  })
})

test("the stage's role reads data/ and nothing else", () => {
  const { Statement } = second.all('IAM::Policy').find(({ Roles }) => Roles[0] === ROLE_IDS[0]).PolicyDocument
  expect(rightsOf(Statement)).toEqual([
    `s3:GetBucketLocation ${LAKE}`,
    `s3:GetObject ${LAKE}/data/*`,
    `s3:GetObjectVersion ${LAKE}/data/*`,
    `s3:ListBucket ${LAKE}`,
  ])
  expect(Statement.find(({ Action }) => Action === 's3:ListBucket').Condition).toEqual({
    StringLike: { 's3:prefix': 'data/*' },
  })
})

describe("the loader's role", () => {
  test('reads commits and their files, and writes only the head', () => {
    expect(rightsOf(loaderOf(second).statements).filter((right) => !right.startsWith('logs:'))).toEqual([
      `s3:GetObject ${LAKE}/commits/*`,
      `s3:GetObject ${LAKE}/data/*`,
      `s3:GetObject ${LAKE}/head.json`,
      `s3:ListBucket ${LAKE}`,
      `s3:PutObject ${LAKE}/head.json`,
    ])
  })

  const arn = 'arn:aws:secretsmanager:eu-west-1:210987654321:secret:key-AbCdEf'
  test.for([
    ['sparkify/key', [`arn:aws:secretsmanager:us-east-1:${ACCOUNT}:secret:sparkify/key-??????`]],
    [arn, [arn, `${arn}-??????`]],
  ])('alone reads the secret %s', ([privateKeySecret, resources]) => {
    const { functions } = synthesize(snowflakeStack({ ...SETTINGS, privateKeySecret }))
    const rights = functions.flatMap(({ handler, statements }) =>
      rightsOf(statements).map((right) => `${handler} ${right}`),
    )
    expect(rights.filter((right) => right.includes('secretsmanager'))).toEqual(
      resources.map((resource) => `load-warehouse secretsmanager:GetSecretValue ${resource}`),
    )
  })
})

test.for([SETTINGS, { ...SETTINGS, privateKeySecret: 'key', stageTrust: STAGE_TRUST }])(
  "cdk-nag's AwsSolutions pack finds nothing with Snowflake: %$",
  (settings) => {
    const stack = snowflakeStack(settings)
    synthesize(stack)
    expect(new AwsSolutionsChecks(stack.node.root).validateScope(stack).violations).toEqual([])
  },
)

test.for([
  [{}, '"account" must be an account identifier'],
  [{ ...SETTINGS, password: 'secret' }, '"password" is not a Snowflake setting'],
  [{ ...SETTINGS, privateKeySecret: '-----BEGIN PRIVATE KEY-----' }, 'not the key itself'],
  [{ ...SETTINGS, stageTrust: { ...STAGE_TRUST, iamUserArn: '*' } }, '"iamUserArn" must be'],
  ['snowflake.json', 'must be a JSON object'],
])('the construct refuses bad Snowflake settings: %$', ([snowflake, problem]) => {
  expect(() => new SparkifyPipeline(new Stack(newApp()), 'Pipeline', { snowflake })).toThrow(problem)
})

describe('the app', () => {
  function workIn(files) {
    const previous = process.cwd()
    const folder = tempFolder()
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
    process.chdir(folder)
    onTestFinished(() => process.chdir(previous))
  }

  function accountWith(file = undefined) {
    const loader = loaderOf(synthesize(createStack(newApp(file && { 'sparkify:snowflake': file }))))
    return loader && JSON.parse(loader.Environment.Variables.SPARKIFY_SNOWFLAKE).account
  }

  test('reads snowflake.json from the working folder, unless it is given another file or false', () => {
    workIn({ 'snowflake.json': '{"account": "live"}', 'staging.json': '{"account": "staging"}' })
    expect([accountWith(), accountWith('staging.json'), accountWith('false')]).toEqual([
      'live',
      'staging',
      undefined,
    ])
  })

  test('does without the default file, and refuses a named one that is missing or broken', () => {
    workIn({ 'broken.json': '{' })
    expect(accountWith()).toBeUndefined()
    expect(() => accountWith('snowflake.json')).toThrow('must be the path of a settings file that exists')
    expect(() => accountWith('broken.json')).toThrow('broken.json is not valid JSON')
  })
})
