import { printable } from '../util/words.js'
import type { Connection } from './connection.js'

/**
 * A line for each of the oldest transactions that hold a lock on one of the tables or on a child of
 * one. With null, on any table, for the one kind of lock that stops a reader.
 */
export async function describeBlockers(
  connection: Connection,
  tables: readonly string[] | null,
): Promise<string[]> {
  const { rows } = await connection.query(
    `WITH RECURSIVE wanted AS (
       SELECT pg_catalog.to_regclass(id)::oid AS oid FROM pg_catalog.unnest($1::text[]) id
       UNION SELECT inhrelid FROM pg_catalog.pg_inherits JOIN wanted ON inhparent = wanted.oid
     )
     SELECT n.nspname || '.' || c.relname AS "table", l.pid, l.virtualtransaction AS transaction,
       pg_catalog.concat_ws(', ', 'role ' || a.usename, 'application ' || nullif(a.application_name, ''), a.state,
         'for ' || pg_catalog.round(extract(epoch FROM pg_catalog.now() - a.xact_start)) || ' s') AS details
     FROM pg_catalog.pg_locks l
     JOIN pg_catalog.pg_class c ON c.oid = l.relation AND c.relkind IN ('r', 'p')
     JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
     LEFT JOIN pg_catalog.pg_stat_activity a ON a.pid = l.pid
     WHERE l.granted AND l.pid IS DISTINCT FROM pg_catalog.pg_backend_pid()
       AND l.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())
       AND CASE WHEN $1 IS NULL THEN l.mode = 'AccessExclusiveLock' ELSE c.oid IN (TABLE wanted) END
     ORDER BY a.xact_start, l.pid, 1`,
    [tables],
  )
  const first = rows as { table: string; pid: number | null; transaction: string; details: string }[]

  // Other roles' start times are hidden, so short queries are told apart by looking twice.
  await new Promise((resolve) => setTimeout(resolve, 100))
  const again = await connection.query(
    'SELECT DISTINCT virtualtransaction AS transaction FROM pg_catalog.pg_locks',
  )
  const lasting = first.filter(({ transaction }) => again.rows.some((row) => row.transaction === transaction))
  const lines = lasting.map(({ table, pid, details }) =>
    printable(
      `${table} is held by ${pid === null ? 'a prepared transaction' : `session ${pid} (${details})`}`,
    ),
  )
  return [...new Set(lines)].slice(0, 5)
}
