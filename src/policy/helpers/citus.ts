import { type Sql, sql } from '../../sql/template.js'
import { type Helper, routine } from '../objects.js'
import { AT_PLAN_TIME, AT_RUN_TIME, errcode, setting } from './common.js'
import { deleteRefusal } from './marking.js'

// On Citus the policies run on the workers, in other sessions than the one that has the settings.

/** Citus must have this before it will change functions and tables in one transaction. Elsewhere it is inert. */
export const ONE_CONNECTION_PER_WORKER = sql`SET LOCAL citus.multi_shard_modify_mode = sequential`

/** For a session that sends a SET LOCAL among other statements: Citus would run them all on the workers. */
export const KEEP_SETTINGS_HERE = sql`SET LOCAL citus.propagate_set_commands = 'none'`

const SETTINGS = sql`pg_catalog.jsonb_array_elements_text(((rlsgen.manifest() -> 'settings') - 'role') || '"rlsgen.maintenance"') name`

/** A worker cannot tell settings that stayed behind from none, so it wants at least one. It keeps no plan. */
const settingsArrived = routine(
  sql`settings_arrived`,
  { returns: sql`boolean`, traits: [AT_PLAN_TIME] },
  sql`
    BEGIN
      IF NOT pg_catalog.starts_with(pg_catalog.current_setting('application_name'), 'citus_internal') THEN
        IF ${setting(sql`'rlsgen.resend'`)} = 'on' THEN
          PERFORM rlsgen.resend();
        END IF;
        RETURN true;
      END IF;
      IF EXISTS (SELECT FROM ${SETTINGS} WHERE ${setting(sql`name`)} <> '') THEN
        RETURN true;
      END IF;
      RAISE EXCEPTION 'no setting of rlsgen has reached this Citus worker'
        USING ${errcode('notForwarded')},
          HINT = 'Use withFilters. Or, after BEGIN, use rlsgen.set(), or SET LOCAL citus.propagate_set_commands = ''local'' and then SET LOCAL.';
    END`,
)

/** Citus forwards only the text of a SET LOCAL, and only from a transaction block or a procedure. */
const forward = routine(
  sql`forward`,
  { takes: [sql`is_alone boolean`] },
  sql`
    DECLARE
      statement text;
    BEGIN
      SET LOCAL citus.propagate_set_commands = 'local';
      IF coalesce(${setting(sql`'rlsgen.hard_delete'`)}, '') = '' THEN
        PERFORM pg_catalog.set_config('rlsgen.hard_delete', 'off', true);
      END IF;
      FOR statement IN
        SELECT pg_catalog.format('SET LOCAL "%s" = %L', pg_catalog.replace(name, '.', '"."'), given)
        FROM ${SETTINGS}, ${setting(sql`name`)} given WHERE given IS NOT NULL
      LOOP
        EXECUTE statement;
      END LOOP;
      -- Without BEGIN, Citus opens no transaction on a worker for a read, and so sets nothing there. This makes it.
      IF is_alone AND pg_catalog.to_regproc('pg_catalog.create_intermediate_result') IS NOT NULL THEN
        PERFORM pg_catalog.create_intermediate_result('rlsgen', 'SELECT 1');
      END IF;
    END`,
)

/** A function, for settings_arrived(), which may not CALL. */
const resend = routine(
  sql`resend`,
  { returns: sql`void` },
  sql`
    BEGIN
      CALL rlsgen.forward(false);
    END`,
)

/**
 * For rlsgen.set, disable and enable. Citus forgets what was set inside a savepoint or an EXCEPTION block when
 * that ends well, and these cannot tell whether they are in one. So each later statement of the transaction is
 * planned in full, and forwards the settings again.
 */
export const KEEP_FORWARDING = sql`
  IF rlsgen.manifest() ? 'citus' AND ${setting(sql`'citus.version'`)} IS NOT NULL THEN
    PERFORM pg_catalog.set_config('rlsgen.resend', 'on', true),
      pg_catalog.set_config('citus.enable_fast_path_router_planner', 'off', true);
    CALL rlsgen.forward(false);
    DISCARD PLANS;
  END IF;`

/** NULL between a rename and the next apply. The checks then leave the filters on, or raise. */
const tableNamed = routine(
  sql`table_named`,
  { takes: [sql`name text`], returns: sql`regclass`, traits: [AT_PLAN_TIME] },
  sql`
    BEGIN
      RETURN pg_catalog.to_regclass(name);
    END`,
)

/** `onDelete: refuse`, where there can be no trigger. */
const mayDelete = routine(
  sql`may_delete`,
  {
    takes: [sql`filter text`, sql`tbl regclass`, sql`marker text`],
    returns: sql`boolean`,
    traits: [AT_RUN_TIME],
  },
  sql`
    BEGIN
      IF ${setting(sql`'rlsgen.hard_delete'`)} = 'on' THEN
        RETURN true;
      END IF;
      ${deleteRefusal(sql`filter`, sql`tbl`, sql`marker`)}
    END`,
)

/** For the end of whatever changes a setting. */
export function forwardOnCitus(isAlone: Sql = sql`false`): Sql {
  return sql`
    IF rlsgen.manifest() ? 'citus' THEN
      CALL rlsgen.forward(${isAlone});
    END IF;`
}

export const citus: readonly Helper[] = [settingsArrived, forward, resend, tableNamed, mayDelete]
