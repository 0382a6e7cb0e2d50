import { parse, populate } from 'dotenv'
import { existsSync, statSync } from 'node:fs'
import type { Connection } from '../database/connection.js'
import { connectToServer } from '../database/server.js'
import { Failure } from '../failure.js'
import { ManifestError } from '../manifest/problem.js'
import { MAX_MANIFEST_BYTES, type ReadManifest, readManifest } from '../manifest/read.js'
import { loadSchema } from '../schema-file/load.js'
import { readSources } from '../schema-file/sources.js'
import { MiB, readTextFile } from '../util/text-file.js'
import type { CommonOptions } from './options.js'
import { warn } from './output.js'

export const DEFAULT_MANIFESTS = [
  'policies/filters.yaml',
  'policies/filters.yml',
  'policies/filters.json',
] as const

export function manifestPath({ manifest }: CommonOptions): string {
  if (manifest !== undefined) return manifest
  const [path = DEFAULT_MANIFESTS[0], rival] = DEFAULT_MANIFESTS.filter((each) => existsSync(each))
  if (rival) throw new Failure(`both ${path} and ${rival} exist`, 'Remove one, or say which with --manifest.')
  return path
}

export function loadManifest(options: CommonOptions): Promise<ReadManifest> {
  const path = manifestPath(options)
  if (options.manifest === undefined && !existsSync(path)) {
    throw new Failure(`there is no manifest at ${path}`, 'Write one, or name another with --manifest.')
  }
  return readManifest(readTextFile(path, MAX_MANIFEST_BYTES), path)
}

/** Reads `.env`, or the file that the flag names. The environment keeps what it has. */
export function loadEnvironment({ dotenv }: CommonOptions): void {
  // Python's virtual environments are often a folder called .env.
  if (dotenv === undefined && statSync('.env', { throwIfNoEntry: false })?.isDirectory() !== false) return
  populate(process.env, parse(readTextFile(dotenv ?? '.env', MiB)))
}

/** The URL to connect to, or undefined to go by the PG* variables. */
export function databaseUrl({ databaseUrl: given }: CommonOptions): string | undefined {
  // An unset variable in a script must not send a deployment to some other database.
  if (given?.trim() === '') throw new Failure('--database-url is empty')
  const url = given ?? process.env.DATABASE_URL
  if (url?.trim()) return url.trim()
  if (['PGHOST', 'PGPORT', 'PGDATABASE', 'PGUSER'].some((name) => process.env[name])) return undefined
  throw new Failure(
    'no database was named',
    'Pass --database-url, or set DATABASE_URL or PGHOST and its like, also in .env.',
  )
}

async function connect(options: CommonOptions): Promise<Connection> {
  if (options.schemaFile === undefined) return connectToServer(databaseUrl(options))
  const { connection, warnings } = await loadSchema(readSources(options.schemaFile))
  warn(warnings)
  return connection
}

/** A manifest's own faults are worth more to the user than a connection that failed. */
export async function withDatabase<Result>(
  options: CommonOptions,
  manifest: ReadManifest | null,
  use: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  let connection: Connection
  try {
    connection = await connect(options)
  } catch (error) {
    throw manifest?.problems.length ? new ManifestError(manifest.problems) : error
  }
  try {
    return await use(connection)
  } finally {
    await connection.close()
  }
}
