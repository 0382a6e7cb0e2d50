import type { Connection } from '../database/connection.js'
import { tryEach } from '../database/verdicts.js'
import { Failure } from '../failure.js'
import { recursionTrial } from '../plan/trials.js'
import type { Step } from '../plan/types.js'
import { qualified } from '../sql/quote.js'
import { type Sql, sql } from '../sql/template.js'
import { printable } from '../util/words.js'

/** The tables are locked meanwhile, so only their first pages are read. */
const SAMPLE = sql`ctid < '(8,0)'`

/** Default-off filters are switched on and tenant filters off, so that every condition meets a row. */
const SWITCHES = sql`
  SELECT set_config(value ->> 'setting', CASE WHEN rlsgen.manifest() -> 'walls' ? (value ->> 'setting') THEN 'off' ELSE 'on' END, true),
    set_config('rlsgen.marking', 'on', true)
  FROM jsonb_each(rlsgen.manifest() -> 'filters')`

/** Proves, before the commit, that each changed table can still be queried. Returns warnings. */
export async function prove(connection: Connection, steps: readonly Step[]): Promise<string[]> {
  const tables = steps
    .filter(({ keepsFilters, lock }) => keepsFilters && lock !== 'none')
    .map(({ table }) => table)
  const trials = tables.map((table): Sql[] => [
    SWITCHES,
    ...recursionTrial(table),
    sql`SET LOCAL search_path TO DEFAULT`,
    ...(table.isDistributed
      ? [sql`CALL rlsgen.forward(false)`, sql`SELECT 1 FROM ${qualified(table)} LIMIT 1`]
      : [sql`SELECT pg_catalog.count(*) FROM ONLY ${qualified(table)} WHERE ${SAMPLE}`]),
  ])

  const warnings: string[] = []
  const failures: string[] = []
  for (const { index, code, message } of await tryEach(connection, trials)) {
    const table = tables[index]
    // A parameter or a setting that only the application has, or a right that only it has.
    if (!table || code.startsWith('RL') || ['42501', '42704'].includes(code) || message.endsWith('""'))
      continue
    const isCertain =
      ['42P17', '54001'].includes(code) || (code.startsWith('22') && table.policies.length === 0)
    if (isCertain) failures.push(printable(`${table.label}: ${message}`))
    else warnings.push(`a trial query on ${table.label} failed: ${message}`)
  }
  if (failures.length > 0)
    throw new Failure(
      'with the new policies these tables cannot be queried, so they were rolled back',
      ...failures.slice(0, 20),
    )
  return warnings
}
