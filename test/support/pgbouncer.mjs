import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { freePort, scratchFolder, unprivileged } from './server.mjs'

/** Starts PgBouncer in transaction mode before the server of `url`, and gives the URL through it. */
export async function throughPgBouncer(t, url, serverConnections) {
  const [folder, port, target] = [scratchFolder(), await freePort(), new URL(url)]
  writeFileSync(join(folder, 'users'), '"app" ""\n"owner" ""\n')
  writeFileSync(
    join(folder, 'ini'),
    `[databases]
* = host=${target.hostname} port=${target.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = ${join(folder, 'users')}
pool_mode = transaction
default_pool_size = ${serverConnections}
server_round_robin = 1
log_connections = 0
log_disconnections = 0
`,
  )
  const child = spawn('pgbouncer', [join(folder, 'ini')], { ...unprivileged, cwd: folder })
  const exited = once(child, 'exit')
  t.teardown(async () => {
    child.kill('SIGKILL')
    await exited
    rmSync(folder, { recursive: true })
  })
  await new Promise((resolve, reject) => {
    let log = ''
    child.stderr.on('data', (chunk) => (log += chunk).includes('process up') && resolve())
    exited.then(() => reject(new Error(log)))
  })
  return Object.assign(target, { port }).href
}
