import { createServer as createHttpServer } from 'node:http'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream'
import { GetObjectCommand } from '@aws-sdk/client-s3'
import { listen } from '../support/listen.ts'

/** The lake's bucket is private and the Snowflake emulator cannot sign, so this signs its reads for it. */
export async function startSigner(s3) {
  const keys = []
  const server = createHttpServer(async (request, response) => {
    const [, Bucket, ...path] = decodeURIComponent(request.url).split('/')
    const Key = path.join('/')
    keys.push(Key)
    try {
      const { Body } = await s3.send(new GetObjectCommand({ Bucket, Key }))
      response.end(await Body.transformToByteArray())
    } catch (error) {
      response.writeHead(error.$metadata?.httpStatusCode ?? 500).end()
    }
  })
  return { endpoint: await listen(server), keys, close: () => server.close() }
}

/** A way to a loopback endpoint that a test can cut, as in an outage, and mend. */
export async function startLine(endpoint) {
  const sockets = new Set()
  let isCut = false
  const server = createServer((socket) => {
    if (isCut) return socket.destroy()
    sockets.add(socket)
    pipeline(socket, connect(Number(new URL(endpoint).port), '127.0.0.1'), socket, () =>
      sockets.delete(socket),
    )
  })
  const cut = () => {
    isCut = true
    for (const socket of sockets) socket.destroy()
  }
  return {
    endpoint: await listen(server),
    cut,
    mend() {
      isCut = false
    },
    close() {
      cut()
      server.close()
    },
  }
}
