import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { pythonTools } from '../support/python.ts'
import { eventually } from './eventually.ts'
import { startGate } from './gate.ts'

export const PYTHON_TOOLS = pythonTools(fileURLToPath(new URL('requirements.txt', import.meta.url)))

/** Ends the emulator's own process group, functions included, when we close its input or die in any way. */
const RUN_UNTIL_INPUT_CLOSES = 'exec 3<&0; (read line <&3; kill -KILL 0) & exec "$0" </dev/null'

export type Emulator = Awaited<ReturnType<typeof startEmulator>>

/** Starts ministack on loopback, enforcing IAM. Its functions reach it through `gate`, all else through `front`. */
export async function startEmulator() {
  const folder = mkdtempSync(join(tmpdir(), 'sparkify-emulator-'))
  const port = await freePort()
  const certificate = makeCertificate(folder)
  const [gate, front] = await Promise.all([startGate(port, certificate), startGate(port, certificate)])
  const logPath = join(folder, 'emulator.log')
  const log = openSync(logPath, 'w')
  const child = spawn('sh', ['-c', RUN_UNTIL_INPUT_CLOSES, join(PYTHON_TOOLS, 'ministack')], {
    env: environment(folder, port, gate.endpoint),
    cwd: folder,
    stdio: ['pipe', log, log],
    detached: true,
  })
  const exited = once(child, 'exit')
  const emulator = {
    endpoint: front.endpoint,
    folder,
    gate,
    front,
    /** Multiplies the waits that state machines begin from now on. */
    async scaleWaits(scale) {
      const body = JSON.stringify({ 'stepfunctions._SFN_WAIT_SCALE': scale })
      const answer = await fetch(`${front.endpoint}/_ministack/config`, { method: 'POST', body })
      if (!answer.ok) throw new Error(`The emulator did not scale its waits: ${await answer.text()}`)
    },
    log: () => readFileSync(logPath, 'utf8'),
    async stop() {
      child.stdin.destroy()
      await Promise.all([exited, gate.close(), front.close()])
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
    },
  }
  await untilReady(emulator, child)
  return emulator
}

/** Nothing of ours is inherited, since the emulator hands its environment on to its functions. */
function environment(folder, port, gateEndpoint) {
  return {
    PATH: [dirname(process.execPath), PYTHON_TOOLS, '/usr/bin', '/bin'].join(':'),
    HOME: folder,
    TMPDIR: folder,
    GATEWAY_PORT: String(port),
    BIND_HOST: '127.0.0.1',
    MINISTACK_HOST: '127.0.0.1',
    IOT_MTLS_ENABLED: '0',
    SFTP_ENABLED: '0',
    DOCKER_HOST: `unix://${folder}/no-docker.sock`,
    AUTH: 'true',
    USE_SSL: '1',
    MINISTACK_SSL_CERT: join(folder, 'certificate.pem'),
    MINISTACK_SSL_KEY: join(folder, 'key.pem'),
    // For the CDK's custom resource, which answers CloudFormation directly.
    SSL_CERT_FILE: join(folder, 'certificate.pem'),
    AWS_ENDPOINT_URL: gateEndpoint,
    AWS_EC2_METADATA_DISABLED: 'true',
    SNOWFLAKE_DISABLE_PLATFORM_DETECTION: 'true',
  }
}

function makeCertificate(cwd) {
  const request = 'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem -subj /CN=emulator'
  execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], {
    cwd,
    stdio: 'pipe',
  })
  return readFileSync(join(cwd, 'certificate.pem'))
}

async function untilReady(emulator, child) {
  try {
    await eventually(() => child.exitCode !== null || fetch(`${emulator.endpoint}/_ministack/health`))
    if (child.exitCode !== null) throw new Error(`The emulator did not start:\n${emulator.log()}`)
  } catch (error) {
    await emulator.stop()
    throw error
  }
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}
