import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import { onTestFinished } from 'vitest'
import { listen } from '../listen.ts'
import { pemOf } from './identities.ts'

const SIGNED_IN = {
  token: 'session-token',
  masterToken: 'master-token',
  validityInSeconds: 3600,
  parameters: [],
}

/** A loopback server for the length of a test. It never answers a request for which `respond` gives nothing. */
async function serve(respond) {
  const server = createServer(async (request, response) => {
    const bytes = await buffer(request)
    const body = String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes)
    const answer = respond(new URL(request.url, 'http://127.0.0.1'), body)
    if (!answer) return
    const { status = 200, content } = answer
    response.writeHead(status, { 'content-type': 'application/json' })
    response.end(typeof content === 'string' ? content : JSON.stringify(content))
  })
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return listen(server)
}

export const refusal = (code, message) => ({ success: false, code, message, data: {} })

export function resultOf(rowtype = [], rowset = []) {
  const counts = { total: rowset.length, returned: rowset.length }
  return { success: true, data: { rowtype, rowset, ...counts, parameters: [], queryResultFormat: 'json' } }
}

/** Enough of Snowflake's protocol for the real driver to sign in and send statements. It executes none. */
export async function stubSnowflake({
  signIn = { success: true, data: SIGNED_IN },
  answer = () => resultOf(),
} = {}) {
  const seen = { signIns: [], statements: [], paths: [] }
  const endpoint = await serve(({ pathname, searchParams }, body) => {
    seen.paths.push(pathname)
    if (pathname === '/session/v1/login-request') {
      seen.signIns.push({ ...Object.fromEntries(searchParams), ...JSON.parse(body).data })
      return { content: signIn }
    }
    if (pathname !== '/queries/v1/query-request') return { content: { success: true, data: {} } }
    seen.statements.push(JSON.parse(body))
    const content = answer(JSON.parse(body).sqlText)
    return content && { content }
  })
  return { ...seen, settings: { account: 'test-account', endpoint } }
}

/** Secrets Manager with some keys in it, as environment variables that point the SDK there. */
export async function stubSecrets(keys) {
  const endpoint = await serve((_, body) => {
    const key = keys[JSON.parse(body).SecretId]
    if (key) return { content: { SecretString: typeof key === 'string' ? key : pemOf(key) } }
    return { status: 400, content: { __type: 'ResourceNotFoundException', message: 'No such secret.' } }
  })
  return { AWS_ENDPOINT_URL_SECRETS_MANAGER: endpoint }
}

/** The same for CloudFormation, with one stack. */
export async function stubStack(stack, outputs) {
  const members = Object.entries(outputs).map(
    ([key, value]) => `<member><OutputKey>${key}</OutputKey><OutputValue>${value}</OutputValue></member>`,
  )
  const found = `<DescribeStacksResponse><DescribeStacksResult><Stacks><member><Outputs>${members.join('')}</Outputs></member></Stacks></DescribeStacksResult></DescribeStacksResponse>`
  const missing =
    '<ErrorResponse><Error><Code>ValidationError</Code><Message>No such stack.</Message></Error></ErrorResponse>'
  const endpoint = await serve((_, body) =>
    new URLSearchParams(body).get('StackName') === stack
      ? { content: found }
      : { status: 400, content: missing },
  )
  return { AWS_ENDPOINT_URL_CLOUDFORMATION: endpoint }
}
