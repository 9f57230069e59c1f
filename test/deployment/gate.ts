import { once } from 'node:events'
import { createServer } from 'node:http'
import { Agent, request as forward } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { listen } from '../support/listen.ts'

/**
 * A loopback proxy in front of the emulator, which speaks TLS because the buckets' policies demand it. The
 * proxy records calls and can refuse or hold some, which stops a run at a known point without touching the stack.
 */
export async function startGate(port, certificate) {
  const agent = new Agent({ ca: certificate, keepAlive: true, timeout: 30_000 })
  const calls = []
  let barrier = null
  let refusal = null
  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request
    const call = { method, path, operation: headers['x-amz-target'] }
    calls.push(call)
    const body = await buffer(request).catch(() => null)
    if (!body) return
    if (barrier?.pattern.test(`${method} ${path}`)) {
      barrier.isReached = true
      await barrier.opened
    }
    const { pattern, status, code, lasts } = refusal ?? {}
    if (pattern?.test(`${method} ${path}`) && (await lasts())) {
      if (refusal) refusal.refused++
      call.status = status
      response.writeHead(status, { 'content-type': 'application/xml' })
      return response.end(`<Error><Code>${code}</Code></Error>`)
    }
    forward({ host: '127.0.0.1', port, method, path, headers, agent }, (answer) => {
      call.status = answer.statusCode
      answer.pipe(response.writeHead(answer.statusCode, answer.headers))
    })
      .on('error', () => response.destroy())
      .end(body)
  })
  // Never closes an idle connection, which a client might be about to use.
  server.keepAliveTimeout = 0

  return {
    endpoint: await listen(server),
    calls,
    /** Holds the calls that match, as in `PUT /bucket/key`, until `open` is called on the result. */
    hold(pattern) {
      const held = { pattern, isReached: false }
      held.opened = new Promise((resolve) => {
        held.open = resolve
      })
      barrier = held
      return held
    },
    /** Answers the calls that match with an error of S3, while `lasts` says so and until `end` is called. */
    refuse(pattern, status, code, lasts = () => true) {
      const end = () => {
        refusal = null
      }
      refusal = { pattern, status, code, lasts, refused: 0, end }
      return refusal
    },
    close() {
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      agent.destroy()
      return closed
    },
  }
}
