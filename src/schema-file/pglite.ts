import type { Connection } from '../database/connection.js'
import { Failure } from '../failure.js'
import { codeOf } from '../sql/sqlstate.js'

/** The part of PGlite that is used. Its own types need a browser's. */
interface PGlite {
  query(text: string, values?: readonly unknown[]): Promise<{ rows: Record<string, unknown>[] }>
  exec(script: string): Promise<{ rows: Record<string, unknown>[] }[]>
  close(): Promise<void>
}

const PACKAGE = '@electric-sql/pglite'

/** PostgreSQL in this process, with those of the extensions that PGlite has. */
export async function startPGlite(extensionNames: readonly string[]): Promise<Connection> {
  const load = (path: string): Promise<Record<string, unknown> | undefined> =>
    (import(path) as Promise<Record<string, unknown>>).catch((error: unknown) => {
      if (codeOf(error) === 'ERR_MODULE_NOT_FOUND') return undefined
      throw error
    })
  const main = (await load(PACKAGE)) as { PGlite: { create(options: object): Promise<PGlite> } } | undefined
  if (!main)
    throw new Failure(
      '--schema-file needs PGlite, which is not installed',
      `Run: npm install --save-dev ${PACKAGE}`,
    )

  const extensions: Record<string, unknown> = {}
  for (const name of extensionNames.map((each) => each.replaceAll('-', '_'))) {
    const extension = (await load(`${PACKAGE}/contrib/${name}`))?.[name]
    if (extension) extensions[name] = extension
  }
  const db = await main.PGlite.create({ extensions })
  return {
    isSchemaFile: true,
    query: async (text, values) => ({ command: 'SELECT', rows: (await db.query(text, values)).rows }),
    run: async (script) => (await db.exec(script)).at(-1)?.rows ?? [],
    close: () => db.close(),
  }
}
