import { literal } from '../../sql/quote.js'
import { sql } from '../../sql/template.js'
import { routine } from '../objects.js'
import { AT_PLAN_TIME } from './common.js'

// The hint for a gate. A wrong yes can spoil a plan, so any text that it does not understand gets a no.
// Its patterns capture nothing, which would double its cost.

/** No statement reads two relations without two of these words, or a list after one. */
const BRINGS_RELATION = String.raw`(?i)\m(?:from|update|join|using|union|table)\M`

// parse_ident raises for what is no name, and the text may be a user's value. So it gets only what these let through.
const SPACE = String.raw`[ \t\r\n]`
const NAME = String.raw`(?:[a-z_]\w*|"[^"]+")`
const ALIAS = `(?:${SPACE}+(?:as${SPACE}+)?${NAME})?`
const NEXT_CLAUSE = String.raw`(?:where|order|group|limit|returning)[\s(]|set\s+[\w"]`
const SOLE_RELATION = String.raw`(?i)^${SPACE}+${NAME}(?:\.${NAME})?${ALIAS}(?:${SPACE}+(?:${NEXT_CLAUSE})|${SPACE}*(?:[;)]|$))`

/** Whether the statement names just this table, and not a view, which could hide anything. */
export const plannedAlone = routine(
  sql`planned_alone`,
  { takes: [sql`tbl regclass`], returns: sql`boolean`, traits: [AT_PLAN_TIME] },
  sql`
    DECLARE
      parts text[] COLLATE "C" := pg_catalog.regexp_split_to_array(pg_catalog.current_query() COLLATE "C", ${literal(BRINGS_RELATION)});
      name text[] COLLATE "C" := CASE WHEN parts[3] IS NULL AND parts[2] ~ ${literal(SOLE_RELATION)}
        THEN pg_catalog.parse_ident(parts[2], false) END;
    BEGIN
      IF name[2] IS NULL THEN
        RETURN name = pg_catalog.parse_ident(tbl::text);
      END IF;
      RETURN name = (pg_catalog.pg_identify_object_as_address('pg_catalog.pg_class'::regclass, tbl, 0)).object_names;
    END`,
)
