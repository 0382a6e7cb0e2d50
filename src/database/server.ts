import { Client, type QueryResult } from 'pg'
import { Failure, messageOf } from '../failure.js'
import { codeOf } from '../sql/sqlstate.js'
import type { Connection, Result } from './connection.js'

const OLDEST_SERVER = 15
const CONNECT_TIMEOUT_SECONDS = 10

/** Connects to a server: the one of the URL, or without one the one that the PG* variables name. */
export async function connectToServer(url: string | undefined): Promise<Connection> {
  const client = clientFor(url)
  // A connection that breaks fails its next query, and that is where it is reported.
  client.on('error', () => undefined)
  let version = 0
  client.connection.on('parameterStatus', ({ parameterName, parameterValue }: Record<string, string>) => {
    if (parameterName === 'server_version') version = parseInt(parameterValue ?? '', 10)
  })

  try {
    await client.connect()
  } catch (error) {
    await client.end()
    throw new Failure(`cannot connect to ${labelOf(client)}: ${causeOf(error, client)}`)
  }
  if (version < OLDEST_SERVER) {
    await client.end()
    throw new Failure(
      `${labelOf(client)} runs PostgreSQL ${version}, and rlsgen needs ${OLDEST_SERVER} or later`,
    )
  }

  return {
    query: (text, values) => client.query(text, values && [...values]),
    async run(script) {
      const results: QueryResult | QueryResult[] = await client.query(script)
      return ([results].flat().at(-1)?.rows ?? []) as Result['rows']
    },
    close: () => client.end(),
  }
}

/** Names a database and its server, without the password. Throws if the URL is not one. */
export function describeServer(url: string | undefined): { label: string; server: string } {
  const client = clientFor(url)
  return { label: labelOf(client), server: `${client.host}:${client.port}` }
}

function labelOf({ host, port, database }: Client): string {
  return `${host}:${port}/${database ?? ''}`
}

function clientFor(url: string | undefined): Client {
  // pg reads anything as a URL, and would then show a part of a password as a host or a database.
  const isUrl = url === undefined || /^(postgres(ql)?|socket):\/|^\//i.test(url)
  const hasStrayAt = url !== undefined && /^[^/]*\/\/[^/?#]*:[^@/?#]*[/?#][^=]*@/.test(url)
  try {
    if (isUrl && !hasStrayAt) {
      const client = new Client({
        connectionString: url,
        fallback_application_name: 'rlsgen',
        connectionTimeoutMillis: (Number(process.env.PGCONNECT_TIMEOUT) || CONNECT_TIMEOUT_SECONDS) * 1000,
        keepAlive: true,
      })
      // A slip in the punctuation makes the password a part of the database's name.
      const { database = '' } = client
      if (!/[=@]/.test(database) || !url?.includes(`/${database}`)) return client
    }
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw new Failure(`a TLS file that the database URL names is missing: ${messageOf(error)}`)
  }
  throw new Failure(
    'the database URL is not valid',
    'It looks like postgres://user:password@host:5432/database. Percent-encode / ? # and % in a password.',
  )
}

function causeOf(error: unknown, client: Client): string {
  const [code, message] = [codeOf(error) ?? '', messageOf(error)]
  if (code === 'ECONNREFUSED' || code === 'ENOENT')
    return 'the connection was refused; is the server running there?'
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return 'the host name was not found'
  if (code === '28P01') return `wrong password for role "${client.user ?? ''}", or no such role`
  if (code === '3D000') return `there is no database "${client.database ?? ''}"`
  if (message.includes('password must be a'))
    return `role "${client.user ?? ''}" needs a password, and none was given`
  if (message.includes('timeout expired')) return 'the server did not answer in time'
  if (message.includes('does not support SSL')) return 'TLS was asked for, and the server does not offer it'
  if (/no encryption|SSL off|SSL required/.test(message))
    return `the server may need TLS (add sslmode=verify-full to the URL): ${message}`
  if (/CERT|TLS|SSL|SIGNATURE/.test(code))
    return `TLS failed: ${message}. Name the server's CA with sslrootcert in the URL.`
  return message || code
}
