import type { Table } from '../catalog/types.js'
import type { Binding } from '../resolve/types.js'
import { regclass } from '../sql/quote.js'
import { type Sql, sql } from '../sql/template.js'
import { guard, isStillOn, whileOn } from './terms.js'
import type { Wall } from './wall.js'

// A gate checks that a filter is still on before any row is read. A check on each row would not do: an index
// that uses the filter's condition may leave no row to make it on.
//
// From `x = a AND x = b` the planner derives a one-time test, which changes no estimate. x can be a constant,
// except under an outer join on PostgreSQL 15, where it must be anchored to a column.

/** Equalities with the same constant are merged, so it has a type that a query is unlikely to compare. */
const CONSTANT = sql`oid '0'`

/** PostgreSQL itself makes a one-time test of a guard for each child. */
function isParent({ kind, children }: Table): boolean {
  return kind === 'partitioned' || children.length > 0
}

function twice(binding: Binding, x: Sql, value: Sql): Sql {
  if (!binding.table.isDistributed) return sql`(${x}, ${x}) = (SELECT ${whileOn(binding, value)}, ${value})`
  const once = sql`${x} = ${whileOn(binding, value)}`
  return sql`${once} AND ${once}`
}

export function gate(binding: Binding): Sql {
  return isParent(binding.table) ? guard(binding, isStillOn(binding)) : twice(binding, CONSTANT, CONSTANT)
}

/** The anchor is the wall's column where that will do. `tableoid` always does, and rules out an index-only scan. */
export function anchoredGate(binding: Binding, wall: Wall | undefined): Sql | undefined {
  const { table } = binding
  if (isParent(table)) return undefined
  // A shard's policy cannot name the shard, and so cannot say what its tableoid is.
  if (table.isDistributed) return guard(binding, isStillOn(binding))
  const byTableoid = twice(binding, sql`tableoid`, sql`${regclass(table)}::regclass`)
  return wall?.anchor((tenant) => whileOn(binding, tenant), byTableoid) ?? byTableoid
}
