import { sql as expr } from 'kysely'
import { ident } from '../sql/quote.js'
import { type Sql, sql } from '../sql/template.js'
import type { SystemDb } from './system.js'
import type { Type } from './types.js'

const FAMILIES: Readonly<Record<string, Type['family']>> = {
  boolean: 'boolean',
  smallint: 'integer',
  integer: 'integer',
  bigint: 'integer',
  'timestamp with time zone': 'timestamptz',
  'timestamp without time zone': 'timestamp',
  date: 'date',
}

/** These compare as text, and a cast to the last two would cut a value. */
const READ_AS_TEXT = ['character varying', 'name', '"char"']

/** Every type but the row types of tables, by oid. */
export async function readTypes(db: SystemDb): Promise<Map<number, Type>> {
  const rows = await db
    .selectFrom('pg_type as t')
    .innerJoin('pg_namespace as n', 'n.oid', 't.typnamespace')
    .leftJoin('pg_type as e', 'e.oid', 't.typelem')
    .select([
      't.oid',
      'n.nspname as schema',
      't.typname as name',
      't.typbasetype as base',
      't.typarray as array',
      expr<number>`CASE t.typcategory WHEN 'A' THEN t.typelem ELSE 0 END`.as('element'),
      expr<Sql>`format_type(t.oid, -1)`.as('text'),
      expr<string | null>`(
        SELECT min(s.nspname::text) FROM pg_operator o JOIN pg_namespace s ON s.oid = o.oprnamespace
        WHERE o.oprname = '=' AND o.oprleft = t.oid AND o.oprright = t.oid AND s.oid = t.typnamespace
      )`.as('equals'),
    ])
    .where(expr<boolean>`coalesce(e.typtype, t.typtype) <> 'c'`)
    .execute()
  const byOid = new Map(rows.map((row) => [row.oid, row]))
  type Row = (typeof rows)[number]

  function baseOf(row: Row): Row {
    const base = byOid.get(row.base)
    return base ? baseOf(base) : row
  }
  function castOf(row: Row): Sql {
    const base = baseOf(row)
    const element = byOid.get(base.element)
    if (element) return sql`${castOf(element)}[]`
    return READ_AS_TEXT.includes(base.text) ? sql`text` : base.text
  }
  function toType(row: Row): Type {
    const { text, equals } = baseOf(row)
    return {
      schema: row.schema,
      name: row.name,
      cast: castOf(row),
      arrayCast: row.array === 0 ? null : sql`${castOf(row)}[]`,
      family: FAMILIES[text] ?? 'other',
      equals: equals === null || equals === 'pg_catalog' ? sql`=` : sql`OPERATOR(${ident(equals)}.=)`,
    }
  }
  return new Map(rows.map((row) => [row.oid, toType(row)]))
}

export function rowType(declared: Sql): Type {
  return { schema: '', name: declared, cast: declared, arrayCast: null, family: 'other', equals: sql`=` }
}
