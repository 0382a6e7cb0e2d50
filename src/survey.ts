import { readCatalog } from './catalog/read.js'
import type { Catalog } from './catalog/types.js'
import type { Connection } from './database/connection.js'
import { tryEach } from './database/verdicts.js'
import { collectInto, ManifestError, type Problem } from './manifest/problem.js'
import type { ReadManifest } from './manifest/read.js'
import { plan } from './plan/plan.js'
import { userPath } from './plan/statements.js'
import { analyse } from './plan/trials.js'
import type { Plan } from './plan/types.js'
import { type Desired, desiredState } from './policy/desired.js'
import { resolve } from './resolve/resolve.js'
import type { Resolution } from './resolve/types.js'
import { qualified } from './sql/quote.js'
import { sql } from './sql/template.js'

/** A manifest held against a database. */
export interface Survey {
  readonly catalog: Catalog
  readonly resolution: Resolution
  readonly desired: Desired
  readonly plan: Plan
}

/** Reads only, inside the caller's transaction. Throws with every problem that the manifest has. */
export async function survey(connection: Connection, read: ReadManifest): Promise<Survey> {
  return surveyOf(await readCatalog(connection), connection, read)
}

export async function surveyOf(
  catalog: Catalog,
  connection: Connection,
  { manifest, problems: found }: ReadManifest,
): Promise<Survey> {
  const problems = [...found]
  const resolution = resolve(manifest, catalog, collectInto(problems))
  const desired = desiredState(resolution, catalog)
  const planned = plan(desired, catalog)
  problems.push(...(await rejectedClaims(connection, desired, planned)))
  if (problems.length > 0) throw new ManifestError(problems)
  return { catalog, resolution, desired, plan: planned }
}

/** These say that the role cannot look, or that the policies now on a table are broken. */
const NO_VERDICT = ['42501', '42P17']

/** Asks the server about the user's SQL, for the tables that change. Each claim is reported once. */
async function rejectedClaims(connection: Connection, desired: Desired, { steps }: Plan): Promise<Problem[]> {
  const tables = steps.flatMap(({ table }) => desired.tables.get(table.id) ?? [])
  const added = [...desired.tables.values()].some(({ parts }) =>
    parts.some(({ additions }) => additions.length > 0),
  )
  const trials = [
    ...desired.claims.map((claim) => ({ claim, on: '', sql: analyse(sql`SELECT WHERE ${claim.condition}`) })),
    ...tables.flatMap(({ table, root, parts }) =>
      parts
        .flatMap(({ claim }) => claim ?? [])
        .map((claim) => ({
          claim,
          on: ` on ${table.label}`,
          sql: [
            userPath(root),
            ...analyse(sql`SELECT FROM ONLY ${qualified(table)} WHERE ${claim.condition}`),
          ],
        })),
    ),
  ]

  const problems = new Map<string, Problem>()
  for (const { index, code, message } of await tryEach(
    connection,
    trials.map((trial) => trial.sql),
  )) {
    const trial = trials[index]
    // A column that is not there may be one that this plan adds.
    if (
      !trial ||
      NO_VERDICT.includes(code) ||
      (added && code === '42703') ||
      problems.has(trial.claim.subject)
    )
      continue
    const { at, subject } = trial.claim
    problems.set(subject, { at, message: `PostgreSQL rejects ${subject}${trial.on}`, hint: message })
  }
  return [...problems.values()]
}
