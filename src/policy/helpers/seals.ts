import {
  policyFingerprint,
  printSettings,
  routineFingerprint,
  SEAL_PREFIX,
  triggerFingerprint,
  viewFingerprint,
} from '../../catalog/fingerprint.js'
import { literal } from '../../sql/quote.js'
import { sql } from '../../sql/template.js'
import { type Helper, routine } from '../objects.js'

// A seal is a comment with two digests: of the SQL that made an object, and of what the catalog made of
// it. The server takes the second, so that a generated script seals its work just as `apply` does.

const traits = printSettings.map((setting) => sql`SET ${setting}`)

const sealHelper = routine(
  sql`seal_helper`,
  { takes: [sql`helper text`, sql`digest text`], traits },
  sql`
    DECLARE
      object text := CASE WHEN helper LIKE '%)' THEN 'ROUTINE ' || helper::regprocedure ELSE 'VIEW ' || helper::regclass END;
      keeper regrole := (SELECT nspowner FROM pg_namespace WHERE nspname = 'rlsgen');
      fingerprint text;
    BEGIN
      IF helper LIKE '%)' THEN
        SELECT ${routineFingerprint}
        INTO fingerprint FROM pg_proc f WHERE f.oid = helper::regprocedure;
      ELSE
        SELECT ${viewFingerprint}
        INTO fingerprint FROM pg_class c WHERE c.oid = helper::regclass;
      END IF;
      EXECUTE format('COMMENT ON %s IS %L', object,
        ${literal(SEAL_PREFIX)} || jsonb_build_object('sql', digest, 'catalog', fingerprint)::text);
      -- Whoever applies, the schema's owner owns the helpers, and so can replace them next time.
      IF keeper <> quote_ident(current_user)::regrole THEN
        EXECUTE format('ALTER %s OWNER TO %s', object, keeper);
      END IF;
    END`,
)

const seal = routine(
  sql`seal`,
  { takes: [sql`target text`, sql`filter text`, sql`digests jsonb`, sql`reparse boolean`], traits },
  sql`
    DECLARE
      tbl regclass := target;
      object record;
    BEGIN
      -- Some expressions, such as IN on a varchar, print differently once a dump has been restored.
      -- Reading the printed text back gives them their final form now.
      FOR object IN
        SELECT polname, pg_get_expr(polqual, tbl) AS qual, pg_get_expr(polwithcheck, tbl) AS checked
        FROM pg_policy WHERE reparse AND polrelid = tbl AND digests ? polname
      LOOP
        EXECUTE format('ALTER POLICY %I ON %s %s %s', object.polname, tbl,
          'USING (' || object.qual || ')', 'WITH CHECK (' || object.checked || ')');
      END LOOP;

      FOR object IN
        SELECT 'POLICY' AS kind, p.polname AS name, ${policyFingerprint} AS fingerprint
        FROM pg_policy p JOIN pg_class c ON c.oid = p.polrelid WHERE p.polrelid = tbl AND digests ? p.polname
        UNION ALL
        SELECT 'TRIGGER', t.tgname, ${triggerFingerprint}
        FROM pg_trigger t WHERE t.tgrelid = tbl AND digests ? t.tgname
      LOOP
        EXECUTE format('COMMENT ON %s %I ON %s IS %L', object.kind, object.name, tbl,
          ${literal(SEAL_PREFIX)} || jsonb_build_object(
            'table', target, 'filter', filter, 'sql', digests -> object.name, 'catalog', object.fingerprint)::text);
      END LOOP;
    END`,
)

/** The first seals all the others. */
export const seals: readonly Helper[] = [sealHelper, seal]
