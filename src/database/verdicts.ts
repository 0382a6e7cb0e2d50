import { anonymousBlock, json } from '../sql/quote.js'
import { type Sql, sql } from '../sql/template.js'
import type { Connection } from './connection.js'

export interface Verdict {
  readonly index: number
  readonly code: string
  readonly message: string
}

/**
 * Runs trials on the server in one round trip, and says which failed. Each is some statements, and is
 * rolled back whatever comes of it, which also gives back its locks and settings.
 */
export async function tryEach(
  connection: Connection,
  trials: readonly (readonly Sql[])[],
): Promise<Verdict[]> {
  if (trials.length === 0) return []
  const block = anonymousBlock(sql`
    DECLARE
      trial pg_catalog.jsonb;
      statement text;
      n int := 0;
      verdicts pg_catalog.jsonb[] := '{}';
    BEGIN
      FOR trial IN SELECT pg_catalog.jsonb_array_elements(${json(trials)}) LOOP
        BEGIN
          FOR statement IN SELECT pg_catalog.jsonb_array_elements_text(trial) LOOP
            EXECUTE statement;
          END LOOP;
          RAISE SQLSTATE 'RL999';
        EXCEPTION
          WHEN SQLSTATE 'RL999' THEN NULL;
          WHEN lock_not_available OR deadlock_detected OR out_of_memory THEN RAISE;
          WHEN OTHERS THEN
            verdicts := verdicts || pg_catalog.jsonb_build_object('index', n, 'code', SQLSTATE, 'message', SQLERRM);
        END;
        n := n + 1;
      END LOOP;
      PERFORM pg_catalog.set_config('rlsgen.verdicts', pg_catalog.to_jsonb(verdicts)::text, true);
    END`)
  const [row] = await connection.run(
    sql`${block}; SELECT pg_catalog.current_setting('rlsgen.verdicts') AS verdicts`,
  )
  return JSON.parse(String(row?.verdicts)) as Verdict[]
}
