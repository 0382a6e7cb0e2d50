import { literal } from '../../sql/quote.js'
import { type Sql, sql } from '../../sql/template.js'
import { type Helper, routine } from '../objects.js'
import { plannedAlone } from './alone.js'
import { TENANT_ARGUMENTS } from './checks.js'
import { AT_PLAN_TIME, AT_RUN_TIME, FILTER_ARGUMENTS, setting, UNTOUCHED } from './common.js'

// The hints. Each picks the simplest branch of a policy that is right for the statement being planned.
// Every branch makes its own run-time check, so a wrong hint raises an error and cannot show a row.
//
// PL/pgSQL sets up each expression anew in each transaction, at a price for every operator in it. So the
// usual case comes first, in small expressions, and what the hints share is one function.

/** In the text of a statement that finds its row by position, and needs no hint. */
export const BY_POSITION = sql`/* rlsgen: by position */`

/** A rule can turn a DELETE into an UPDATE. */
const WRITING = ['insert', 'update', 'delete', 'merge']

function hasWord(words: readonly string[]): Sql {
  return sql`query ~ ${literal(`[[:<:]](${words.join('|')})[[:>:]]`)}`
}

/** Much cheaper than the regular expressions. */
const MAY_HAVE_WORD = sql`query LIKE ANY (${literal(`{${[...WRITING, 'execute'].map((word) => `%${word}%`).join()}}`)})`

/**
 * What is being planned: `once` or `kept`, and then `read` or `write`. PL/pgSQL shows its statement in the
 * call stack. Where the statement's text is not to be had, it assumes the worst.
 *
 * Looking through the prepared statements takes time for each of them, so `rlsgen.planning` keeps the
 * answer for the statement's other hints. withFilters sets it to `once` where it knows.
 */
const occasion = routine(
  sql`occasion`,
  { returns: sql`text`, traits: [AT_RUN_TIME] },
  sql`
    DECLARE
      note text := ${setting(sql`'rlsgen.planning'`)};
      stamp text := pg_catalog.statement_timestamp();
      stack text;
      query text COLLATE "C";
      access text := ' read@';
    BEGIN
      -- It has a line for this call, one for the hint's, and with log_parameter_max_length_on_error a third.
      GET DIAGNOSTICS stack = PG_CONTEXT;
      IF stack LIKE ${literal('%\n%\n%')} THEN
        query := pg_catalog.lower(stack COLLATE "C");
        stack := pg_catalog.split_part(query, ${literal('\n')}, 3);
        IF pg_catalog.strpos(query, ${literal(BY_POSITION)}) > 0 THEN
          RETURN 'by position';
        ELSIF stack LIKE 'sql statement "%' AND NOT ${hasWord([...WRITING, 'execute'])} THEN
          RETURN 'kept read';
        ELSIF stack NOT LIKE 'unnamed portal with parameters: %' THEN
          RETURN 'kept write';
        END IF;
      END IF;
      IF pg_catalog.split_part(note, '@', 2) = stamp THEN
        RETURN note;
      END IF;

      query := pg_catalog.lower(pg_catalog.current_query() COLLATE "C");
      IF ${MAY_HAVE_WORD} IS NOT FALSE THEN
        IF query IS NULL OR ${hasWord(['execute'])} THEN
          RETURN 'kept write';
        ELSIF ${hasWord(WRITING)} THEN
          access := ' write@';
        END IF;
      END IF;
      IF note IS DISTINCT FROM 'once' THEN
        -- Under force_custom_plan, no plan is kept for a statement that has parameters.
        PERFORM FROM pg_catalog.pg_prepared_statement() p WHERE p.statement = pg_catalog.current_query()
          AND (p.parameter_types = '{}' OR ${setting(sql`'plan_cache_mode'`)} <> 'force_custom_plan');
      END IF;
      RETURN pg_catalog.set_config('rlsgen.planning', pg_catalog.concat(CASE WHEN FOUND THEN 'kept' ELSE 'once' END, access, stamp), true);
    END`,
)

const plannedState = routine(
  sql`planned_state`,
  { takes: [...FILTER_ARGUMENTS, sql`sees_new_rows boolean`], returns: sql`text`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      occasion text := rlsgen.occasion();
      off boolean := NOT (${UNTOUCHED}) AND rlsgen.is_off(switch, tbl, enabled, roles);
    BEGIN
      IF NOT off AND occasion LIKE (CASE WHEN sees_new_rows THEN 'once read%' ELSE 'once%' END) THEN
        RETURN 'on';
      END IF;
      RETURN CASE WHEN off AND occasion LIKE 'once%' THEN 'off' END;
    END`,
)

const plannedWrite = routine(
  sql`planned_write`,
  { returns: sql`boolean`, traits: [AT_PLAN_TIME] },
  sql`
    BEGIN
      RETURN rlsgen.occasion() NOT LIKE '% read%';
    END`,
)

const plannedCaller = routine(
  sql`planned_caller`,
  { takes: TENANT_ARGUMENTS, returns: sql`text`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      occasion text := rlsgen.occasion();
      once boolean := occasion LIKE 'once%';
    BEGIN
      IF once AND ${UNTOUCHED} AND ${setting(sql`setting`)} <> '' THEN
        RETURN 'this tenant';
      END IF;
      IF NOT rlsgen.is_off(switch, tbl, enabled, roles) THEN
        IF once AND ${setting(sql`setting`)} <> '' THEN
          RETURN 'this tenant';
        END IF;
        IF ${setting(sql`setting`)} <> '' OR ${setting(sql`'rlsgen.host'`)} IS DISTINCT FROM 'on' THEN
          -- A plan that is kept must suit the state that the next transaction starts in.
          RETURN CASE WHEN (once OR enabled) AND occasion <> 'by position' THEN 'any tenant' END;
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

export const hints: readonly Helper[] = [
  occasion,
  plannedState,
  plannedAlone,
  plannedWrite,
  plannedCaller,
  plannedValue,
]
