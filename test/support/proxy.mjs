import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * A TCP proxy to a database. It counts a round trip each time that a client speaks after the server
 * has. `latency` is added to each, in milliseconds; `onSend` sees what clients send.
 */
export async function startProxy(url, { latency = 0, onSend } = {}) {
  const target = new URL(url)
  const sockets = new Set()
  const clients = new Set()
  const proxy = { trips: 0 }
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: target.port, host: target.hostname, noDelay: true })
    clients.add(client)
    let serverSpokeLast = true
    client.on('data', (chunk) => {
      if (serverSpokeLast) proxy.trips++
      serverSpokeLast = false
      upstream.write(chunk)
      onSend?.(chunk)
    })
    const answer = (chunk) => {
      serverSpokeLast = true
      client.write(chunk)
    }
    upstream.on('data', (chunk) => (latency ? setTimeout(answer, latency, chunk) : answer(chunk)))
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket)
      socket.on('error', () => {}).on('close', () => other.end())
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  proxy.url = Object.assign(new URL(url), { port: server.address().port }).href
  /** Ends the connections once what was sent has gone out, and lets no answer through. */
  proxy.cut = () => clients.forEach((client) => client.destroy())
  proxy.close = () => {
    for (const socket of sockets) socket.destroy()
    server.close()
  }
  return proxy
}
