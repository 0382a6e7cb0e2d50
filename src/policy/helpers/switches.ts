import { type Sql, sql } from '../../sql/template.js'
import { type Helper, routine } from '../objects.js'
import { KEEP_FORWARDING } from './citus.js'
import { errcode, FIXED_PATH, setting } from './common.js'

// The SQL interface: rlsgen.disable, enable, set and filters. They look names up in rlsgen.manifest().

function finder(name: Sql, section: Sql, noun: Sql, code: 'unknownFilter' | 'unknownParameter'): Helper {
  return routine(
    name,
    { takes: [sql`name text`], returns: sql`jsonb`, traits: [sql`STABLE`] },
    sql`
      DECLARE
        entry jsonb := rlsgen.manifest() -> '${section}' -> pg_catalog.lower(name COLLATE "C");
      BEGIN
        IF entry IS NULL THEN
          RAISE EXCEPTION 'there is no ${noun} "%"', name
            USING ${errcode(code)}, HINT = (
              SELECT coalesce('The ${noun}s are: ' || pg_catalog.string_agg(DISTINCT value ->> 'name', ', '), 'There are none') || '.'
              FROM pg_catalog.jsonb_each(rlsgen.manifest() -> '${section}'));
        END IF;
        RETURN entry;
      END`,
  )
}

const tablesNamed = routine(
  sql`tables_named`,
  { takes: [sql`filter jsonb`, sql`wanted text`], returns: sql`text[]`, traits: [sql`STABLE`, FIXED_PATH] },
  sql`
    DECLARE
      names text[];
      child regclass;
    BEGIN
      WITH RECURSIVE covered AS (
        SELECT polrelid AS oid FROM pg_policy WHERE polname = filter ->> 'policy'
      ), named AS (
        SELECT c.oid FROM covered JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE wanted IN (c.relname, n.nspname || '.' || c.relname, quote_ident(c.relname),
          n.nspname || '.' || quote_ident(c.relname), format('%I.%I', n.nspname, c.relname),
          format('"%s"', replace(c.relname, '"', '""')),
          format('"%s"."%s"', replace(n.nspname, '"', '""'), replace(c.relname, '"', '""')))
      ), family AS (
        SELECT oid FROM named
        UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = family.oid
      )
      SELECT array_agg((pg_identify_object('pg_class'::regclass, oid, 0)).identity),
        (SELECT min(inhrelid) FROM pg_inherits WHERE inhrelid IN (TABLE named) AND inhparent IN (TABLE covered))
      INTO names, child FROM family;

      IF names IS NULL THEN
        RAISE EXCEPTION 'filter "%" covers no table "%"', filter ->> 'name', wanted
          USING ${errcode('unknownTable')}, HINT = 'SELECT * FROM rlsgen.filters lists its tables.';
      END IF;
      IF child IS NOT NULL THEN
        RAISE EXCEPTION '% has filter "%" from its parent table', child, filter ->> 'name'
          USING ${errcode('unknownTable')}, HINT = 'Name the parent, through which its rows are read too.';
      END IF;
      RETURN names;
    END`,
)

/** A switch for some tables reads `on except {…}` or `off except {…}`. */
const turn = routine(
  sql`turn`,
  { takes: [sql`filter jsonb`, sql`state text`, sql`tables text[]`], returns: sql`text` },
  sql`
    DECLARE
      earlier text := coalesce(${setting(sql`filter ->> 'setting'`)}, '');
      general text;
      names text[];
    BEGIN
      IF state = 'off' AND filter -> 'disableBy' <> 'null' THEN
        PERFORM rlsgen.permit('switch off ' || (filter ->> 'setting'), NULL,
          ARRAY(SELECT pg_catalog.jsonb_array_elements_text(filter -> 'disableBy')));
      END IF;
      IF tables IS NOT NULL THEN
        general := CASE WHEN earlier = '' THEN filter ->> 'default'
          WHEN earlier = 'off' OR earlier LIKE 'off except {%}' THEN 'off' ELSE 'on' END;
        IF earlier LIKE general || ' except {%}' THEN
          names := pg_catalog.substr(earlier, pg_catalog.strpos(earlier, '{'));
        END IF;
        tables := ARRAY(SELECT pg_catalog.unnest(rlsgen.tables_named(filter, t)) FROM pg_catalog.unnest(tables) t);
        names := ARRAY(
          SELECT DISTINCT n FROM pg_catalog.unnest(names || tables) n
          WHERE state <> general OR n <> ALL (tables) ORDER BY n);
        state := CASE WHEN names = '{}' THEN general ELSE general || ' except ' || names::text END;
      END IF;
      RETURN pg_catalog.set_config(filter ->> 'setting', state, true);
    END`,
)

/** A plan made for a tenant fails once the wall is down, and one made then has no use for its index. */
const replan = routine(
  sql`replan`,
  { returns: sql`boolean` },
  sql`
    DECLARE
      walls jsonb := rlsgen.manifest() -> 'walls';
    BEGIN
      FOR n IN 0 .. pg_catalog.jsonb_array_length(walls) - 1 LOOP
        IF ${setting(sql`walls ->> n`)} <> '' THEN
          DISCARD PLANS;
          RETURN true;
        END IF;
      END LOOP;
      RETURN false;
    END`,
)

function switchers(name: Sql, state: Sql): Helper[] {
  const body = (tables: Sql): Sql => sql`
    DECLARE
      entry jsonb := rlsgen.find_filter(filter);
    BEGIN
      PERFORM rlsgen.turn(entry, '${state}', ${tables});
      ${KEEP_FORWARDING}
      IF rlsgen.manifest() -> 'walls' ? (entry ->> 'setting') THEN
        DISCARD PLANS;
      END IF;
    END`
  return [
    routine(name, { takes: [sql`filter text`], returns: sql`void` }, body(sql`NULL`)),
    routine(
      name,
      { takes: [sql`filter text`, sql`VARIADIC tables text[]`], returns: sql`void` },
      body(sql`coalesce(tables, '{}')`),
    ),
  ]
}

const set = routine(
  sql`set`,
  { takes: [sql`param text`, sql`value anycompatible`], returns: sql`void` },
  sql`
    BEGIN
      PERFORM pg_catalog.set_config(rlsgen.find_param(param) ->> 'setting', coalesce(value::text, ''), true);
      ${KEEP_FORWARDING}
      IF ${setting(sql`'rlsgen.host'`)} = 'on' THEN
        DISCARD PLANS;
      END IF;
    END`,
)

const listFilters = routine(
  sql`list_filters`,
  {
    returns: sql`TABLE (name text, setting text, "default" text, state text, params text[], tables text[])`,
    traits: [sql`STABLE`, FIXED_PATH],
  },
  sql`
    BEGIN
      RETURN QUERY
      SELECT f ->> 'name', f ->> 'setting', f ->> 'default',
        CASE WHEN current_setting('rlsgen.maintenance', true) = 'on' THEN 'off'
          WHEN given = '' THEN f ->> 'default'
          WHEN given = 'off' OR given LIKE 'on except {%}' OR given LIKE 'off except {%}' THEN given
          ELSE 'on' END,
        ARRAY(SELECT jsonb_array_elements_text(f -> 'params')),
        ARRAY(SELECT c.oid::regclass::text FROM pg_policy JOIN pg_class c ON c.oid = polrelid WHERE polname = f ->> 'policy' ORDER BY 1)
      FROM (SELECT DISTINCT value AS f FROM jsonb_each(rlsgen.manifest() -> 'filters')) filters,
        coalesce(current_setting(f ->> 'setting', true), '') given
      ORDER BY 1;
    END`,
)

const filters: Helper = {
  kind: 'view',
  name: sql`rlsgen.filters`,
  create: sql`CREATE OR REPLACE VIEW rlsgen.filters WITH (security_invoker) AS SELECT * FROM rlsgen.list_filters() f`,
  isPublic: true,
}

export const switches: readonly Helper[] = [
  finder(sql`find_filter`, sql`filters`, sql`filter`, 'unknownFilter'),
  finder(sql`find_param`, sql`params`, sql`parameter`, 'unknownParameter'),
  tablesNamed,
  turn,
  replan,
  ...switchers(sql`disable`, sql`off`),
  ...switchers(sql`enable`, sql`on`),
  set,
  listFilters,
  filters,
]
