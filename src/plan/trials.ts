import type { Table } from '../catalog/types.js'
import { anonymousBlock, ident, qualified, regclass } from '../sql/quote.js'
import { type Sql, sql } from '../sql/template.js'

// Statements that try a table's policies out. Whoever runs them must roll them back.

/** Has the server analyse a statement and apply policies to it. That takes no privilege and runs nothing. */
export function analyse(statement: Sql): Sql[] {
  return [sql`PREPARE rlsgen_trial AS ${statement}`, sql`DEALLOCATE rlsgen_trial`]
}

/** Fails if a policy of the table leads back to the table. */
export function recursionTrial(table: Table): Sql[] {
  const name = qualified(table)
  // A subquery in rlsgen's policies can make one of the user's, for another command, recursive.
  const writes = [
    sql`INSERT INTO ${name} DEFAULT VALUES`,
    sql`UPDATE ONLY ${name} SET ${ident(table.columns[0]?.name ?? '')} = DEFAULT`,
    sql`DELETE FROM ONLY ${name}`,
  ]
  const statements = [sql`SELECT FROM ONLY ${name}`, ...(table.policies.length > 0 ? writes : [])]
  return [comeUnderPolicies(table), ...statements.flatMap(analyse)]
}

/** An owner comes under them by FORCE, a superuser as the predefined role that reads everything. */
function comeUnderPolicies(table: Table): Sql {
  return anonymousBlock(sql`
    BEGIN
      IF row_security_active(${regclass(table)}::regclass) THEN
        RETURN;
      ELSIF pg_has_role('pg_read_all_data', 'MEMBER') THEN
        SET LOCAL ROLE pg_read_all_data;
      ELSE
        ALTER TABLE ONLY ${qualified(table)} FORCE ROW LEVEL SECURITY;
      END IF;
    END`)
}
