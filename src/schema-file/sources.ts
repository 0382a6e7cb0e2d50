import { readdirSync, statSync } from 'node:fs'
import { basename, join } from 'node:path'
import { Failure } from '../failure.js'
import { MiB, readTextFile } from '../util/text-file.js'

export const MAX_SCHEMA_BYTES = 256 * MiB

export interface Source {
  readonly path: string
  readonly text: string
}

/** One file, or the migrations in a folder, in the order in which they run. */
export function readSources(path: string): Source[] {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory()
  const paths = isFolder
    ? migrationsAmong(readdirSync(path, { recursive: true, encoding: 'utf8' })).map((each) =>
        join(path, each),
      )
    : [path]
  if (paths.length === 0)
    throw new Failure(
      `there is no .sql file in ${path}`,
      'For migrations in another language, use pg_dump --schema-only.',
    )
  if (
    paths.reduce((sum, each) => sum + (statSync(each, { throwIfNoEntry: false })?.size ?? 0), 0) >
    MAX_SCHEMA_BYTES
  ) {
    throw new Failure(
      `${path} is larger than the limit of ${MAX_SCHEMA_BYTES / MiB} MiB`,
      'Dump the schema alone, with pg_dump --schema-only.',
    )
  }
  return paths.map((each) => ({ path: each, text: readTextFile(each, MAX_SCHEMA_BYTES) }))
}

const { compare } = new Intl.Collator('en', { numeric: true })

/** Leaves out what undoes a migration. Numbers sort by value, and Flyway's repeatable files come last. */
export function migrationsAmong(paths: readonly string[]): string[] {
  const isUndo = (name: string): boolean =>
    /(^|[._-])(down|rollback|undo)\.sql$/i.test(name) || /^U\d[\d._]*__/.test(name)
  const isRepeatable = (path: string): number => Number(basename(path).startsWith('R__'))
  // In V1__a, the version has to end before V1_1__b goes on.
  const key = (path: string): string => path.replace(/(?<=(^|[\\/])V[\d._]*\d)__/, ' ')
  return paths
    .filter((path) => /\.sql$/i.test(path) && !isUndo(basename(path)) && !/(^|[\\/])\./.test(path))
    .sort((a, b) => isRepeatable(a) - isRepeatable(b) || compare(key(a), key(b)))
}
