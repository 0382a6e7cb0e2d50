import { literal } from '../../sql/quote.js'
import { SQLSTATE } from '../../sql/sqlstate.js'
import { type Sql, sql } from '../../sql/template.js'

/**
 * Functions that run with every query do without this, as it would double their cost. They run with
 * the caller's rights and name pg_catalog, so a caller's search_path can mislead only that caller.
 */
export const FIXED_PATH = sql`SET search_path = pg_catalog, pg_temp`

export const AT_RUN_TIME = sql`STABLE PARALLEL SAFE`

/** The label is untrue on purpose: it has the planner call the function, and simplify the policy. */
export const AT_PLAN_TIME = sql`IMMUTABLE PARALLEL SAFE`

/** A policy passes all that it knows of its filter, so each table changes on its own. */
export const FILTER_ARGUMENTS = [sql`switch text`, sql`tbl regclass`, sql`enabled boolean`, sql`roles text[]`]

/** True in the usual case, in which a filter is on because nothing has switched it. */
export const UNTOUCHED = sql`enabled AND pg_catalog.concat(${setting(sql`switch`)}, ${setting(sql`'rlsgen.maintenance'`)}) = ''`

export function setting(name: Sql): Sql {
  return sql`pg_catalog.current_setting(${name}, true)`
}

export function errcode(name: keyof typeof SQLSTATE): Sql {
  return sql`ERRCODE = ${literal(SQLSTATE[name])}`
}
