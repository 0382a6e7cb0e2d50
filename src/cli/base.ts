import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { readCatalog } from '../catalog/read.js'
import type { Catalog } from '../catalog/types.js'
import type { Connection } from '../database/connection.js'
import { readOnly } from '../database/read-only.js'
import { collectInto, type Problem } from '../manifest/problem.js'
import { MAX_MANIFEST_BYTES, type ReadManifest, readManifest } from '../manifest/read.js'
import { asApplied, vanishedTables, withoutRlsgen } from '../plan/as-applied.js'
import { changesOf } from '../plan/plan.js'
import type { Change } from '../plan/types.js'
import { desiredState } from '../policy/desired.js'
import { resolve } from '../resolve/resolve.js'
import { loadSchema } from '../schema-file/load.js'
import { MAX_SCHEMA_BYTES, migrationsAmong, readSources } from '../schema-file/sources.js'
import { surveyOf } from '../survey.js'
import { filesAt } from '../util/git.js'
import { decodeText } from '../util/text-file.js'
import { DEFAULT_MANIFESTS } from './inputs.js'
import type { CommonOptions } from './options.js'

/** The manifest, and the schema file's catalog where that differs, as they are in a commit. */
export interface Base {
  readonly ref: string
  readonly manifest: ReadManifest | undefined
  readonly catalog: Catalog | undefined
}

export async function loadBase(ref: string, options: CommonOptions): Promise<Base> {
  const paths = options.manifest === undefined ? DEFAULT_MANIFESTS : [options.manifest]
  const [manifest] = paths.flatMap((path) => {
    const [bytes, name] = [filesAt(ref, path).get(''), `${ref}:${path}`]
    return bytes ? [readManifest(decodeText(bytes, name, MAX_MANIFEST_BYTES), name)] : []
  })
  const read = await manifest
  const { schemaFile } = options
  return {
    ref,
    manifest: read,
    catalog:
      read && schemaFile !== undefined && existsSync(schemaFile)
        ? await catalogAt(ref, schemaFile)
        : undefined,
  }
}

async function catalogAt(ref: string, schemaFile: string): Promise<Catalog | undefined> {
  const sources = [...filesAt(ref, schemaFile, migrationsAmong)].map(([each, bytes]) => {
    const path = `${ref}:${join(schemaFile, each)}`
    return { path, text: decodeText(bytes, path, MAX_SCHEMA_BYTES) }
  })
  const now = readSources(schemaFile)
  const isSame =
    sources.length === now.length && sources.every(({ text }, index) => text === now[index]?.text)
  if (sources.length === 0 || isSame) return undefined
  const { connection } = await loadSchema(sources)
  return readOnly(connection, () => readCatalog(connection)).finally(() => connection.close())
}

/** What `apply` would do to a database to which the base was applied. Call it inside a transaction. */
export async function changesSince(
  base: Base,
  connection: Connection,
  manifest: ReadManifest,
): Promise<{ changes: Change[]; warnings: string[] }> {
  const now = withoutRlsgen(await readCatalog(connection))
  if (!base.manifest) {
    const { plan } = await surveyOf(now, connection, manifest)
    return {
      changes: changesOf(plan),
      warnings: [`${base.ref} has no manifest, so every filter is new`, ...plan.warnings],
    }
  }

  const then = base.catalog ? withoutRlsgen(base.catalog) : now
  const problems: Problem[] = [...base.manifest.problems]
  const before = desiredState(resolve(base.manifest.manifest, then, collectInto(problems)), then)
  const { plan, desired } = await surveyOf(asApplied(before, now), connection, manifest)
  return {
    changes: [...changesOf(plan), ...vanishedTables(before, then, desired, now)],
    warnings: [
      ...problems.map(({ at, message }) => `left out of the comparison: ${at.file}:${at.line}: ${message}`),
      ...plan.warnings,
    ],
  }
}
