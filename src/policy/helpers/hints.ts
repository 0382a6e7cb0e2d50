import { literal } from '../../sql/quote.js'
import { type Sql, sql, trusted } from '../../sql/template.js'
import { type Helper, routine } from '../objects.js'
import { TENANT_ARGUMENTS } from './checks.js'
import { AT_PLAN_TIME, FILTER_ARGUMENTS, setting, UNTOUCHED } from './common.js'

// The hints. Each picks the simplest branch of a policy that is right for the statement being planned.
// Every branch makes its own run-time check, so a wrong hint raises an error and cannot show a row.

/** In the text of a statement that finds its row by position, and needs no hint. */
export const BY_POSITION = sql`/* rlsgen: by position */`

const DECLARATIONS = sql`
  stack text;
  query text COLLATE "C" := pg_catalog.lower(pg_catalog.current_query() COLLATE "C");`

/** The search comes first because it is much cheaper than the regular expression. */
function hasWord(...words: string[]): Sql {
  const found = words.map((word) => `pg_catalog.strpos(query, '${word}')`).join(' + ')
  return sql`(${trusted(found)} > 0 AND query ~ ${literal(`[[:<:]](${words.join('|')})[[:>:]]`)})`
}

/** True where the client's text is not the statement being planned. `stack` has a line for each call. */
const IS_INDIRECT = sql`query IS NULL OR pg_catalog.strpos(stack, pg_catalog.chr(10)) > 0 OR ${hasWord('execute')}`

/** A rule can turn a DELETE into an UPDATE. */
const WRITES = hasWord('insert', 'update', 'delete', 'merge')

/** Sets `once`. It cannot be a function, whose call would show in the stack. */
const DECIDE_ONCE = sql`
  GET DIAGNOSTICS stack = PG_CONTEXT;
  IF NOT (${IS_INDIRECT}) THEN
    PERFORM FROM pg_catalog.pg_prepared_statement() p WHERE p.statement = pg_catalog.current_query();
    once := NOT FOUND;
  END IF;`

const plannedState = routine(
  sql`planned_state`,
  { takes: [...FILTER_ARGUMENTS, sql`sees_new_rows boolean`], returns: sql`text`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      ${DECLARATIONS}
      once boolean := false;
      off boolean := NOT (${UNTOUCHED}) AND rlsgen.is_off(switch, tbl, enabled, roles);
    BEGIN
      IF sees_new_rows AND NOT off AND ${WRITES} THEN
        RETURN NULL;
      END IF;
      ${DECIDE_ONCE}
      RETURN CASE WHEN NOT once THEN NULL WHEN off THEN 'off' ELSE 'on' END;
    END`,
)

const plannedWrite = routine(
  sql`planned_write`,
  { returns: sql`boolean`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      ${DECLARATIONS}
    BEGIN
      GET DIAGNOSTICS stack = PG_CONTEXT;
      RETURN (${IS_INDIRECT}) OR ${WRITES};
    END`,
)

const plannedCaller = routine(
  sql`planned_caller`,
  { takes: TENANT_ARGUMENTS, returns: sql`text`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      ${DECLARATIONS}
      once boolean := false;
    BEGIN
      ${DECIDE_ONCE}
      IF (${UNTOUCHED}) OR NOT rlsgen.is_off(switch, tbl, enabled, roles) THEN
        IF once AND ${setting(sql`setting`)} <> '' THEN
          RETURN 'this tenant';
        END IF;
        IF ${setting(sql`setting`)} <> '' OR ${setting(sql`'rlsgen.host'`)} IS DISTINCT FROM 'on' THEN
          -- A plan that is kept must suit the state that the next transaction starts in.
          RETURN CASE WHEN (once OR enabled) AND pg_catalog.strpos(stack, ${literal(BY_POSITION)}) = 0 THEN 'any tenant' END;
        END IF;
      END IF;
      RETURN CASE WHEN once THEN rlsgen.caller(switch, tbl, enabled, roles, setting, host_sees_all) END;
    END`,
)

const plannedValue = routine(
  sql`planned_value`,
  { takes: [sql`setting text`], returns: sql`text`, traits: [AT_PLAN_TIME] },
  sql`
    BEGIN
      RETURN ${setting(sql`setting`)};
    END`,
)

export const hints: readonly Helper[] = [plannedState, plannedWrite, plannedCaller, plannedValue]
