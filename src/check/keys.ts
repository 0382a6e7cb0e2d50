import type { ForeignKey, Table } from '../catalog/types.js'
import type { Coverage } from '../resolve/types.js'
import { ident, qualified } from '../sql/quote.js'
import { join, script, type Sql, sql } from '../sql/template.js'

// What the rules about foreign keys share.

export function isFollowed(key: ForeignKey, coverage: Coverage | undefined): boolean {
  return (
    coverage?.follows.some(
      ({ parent, via }) => parent.id === key.parent && via.every(([own]) => key.columns.includes(own.name)),
    ) ?? false
  )
}

export function columnList(names: readonly string[]): Sql {
  return sql`(${join(names.map(ident), ', ')})`
}

/** In maintenance, or the new key would be checked against the owner's filtered rows only. */
export function replaceKey(
  table: Table,
  parent: Table,
  key: ForeignKey,
  onDelete: Sql,
  first: readonly Sql[] = [],
): Sql {
  const name = ident(key.name)
  return script([
    sql`BEGIN`,
    sql`SET LOCAL rlsgen.maintenance = on`,
    ...first,
    sql`
      ALTER TABLE ${qualified(table)} DROP CONSTRAINT ${name}, ADD CONSTRAINT ${name}
        FOREIGN KEY ${columnList(key.columns)} REFERENCES ${qualified(parent)} ${columnList(key.parentColumns)} ON DELETE ${onDelete}${key.options}`,
    sql`COMMIT`,
  ])
}
