import type { Filter } from '../manifest/types.js'
import type { Binding, Resolution } from '../resolve/types.js'
import { literal, regclass, textArray } from '../sql/quote.js'
import { or, type Sql, sql } from '../sql/template.js'
import { type Command, objectName, RANK, restrictivePolicy, type TableObject } from './objects.js'

// The policies of every filter that is one condition on a row: all but tenant filters.

export function switchOf({ key }: Filter): string {
  return `rlsgen.filter.${key}`
}

function isolates(filter: Filter): boolean {
  return filter.type === 'tenant' || (filter.type === 'custom' && filter.writes === 'check')
}

/** The policy that each of the filter's tables has. */
export function mainPolicyOf(filter: Filter): string {
  return isolates(filter)
    ? objectName(RANK.isolating, filter.key)
    : objectName(RANK.hiding, filter.key, 'select')
}

/** What every check and hint is told of a filter. */
export function filterArguments({ filter, table }: Binding): Sql {
  const roles = filter.disableBy ? textArray(filter.disableBy.map(({ text }) => text).sort()) : sql`NULL`
  return sql`${literal(switchOf(filter))}, ${regclass(table)}, ${filter.enabled}, ${roles}`
}

/**
 * True, or an error if the state is no longer the one that was planned for. The planner takes
 * IS NOT NULL to keep nearly every row, where a bare boolean would halve its estimates.
 */
export function guard(holds: Sql, filter: Filter): Sql {
  return sql`(SELECT CASE WHEN ${holds} THEN true ELSE rlsgen.stale(${literal(switchOf(filter))}) END) IS NOT NULL`
}

/** A parameter's value, read once for each statement. */
export function paramValue(name: string, { params }: Resolution): Sql {
  const param = params.get(name.toLowerCase())
  if (!param) return sql`NULL`
  const setting = literal(param.setting)
  if (param.default === undefined) return sql`rlsgen.param(${setting})::${param.cast}`
  const given = sql`nullif(pg_catalog.current_setting(${setting}, true), '')`
  return sql`${param.default === null ? given : sql`coalesce(${given}, ${literal(param.default)})`}::${param.cast}`
}

/**
 * PostgreSQL holds a row that is being written against the SELECT policies too. Such a row has no
 * position yet, which no stored row can say of itself, so this lets a write produce a hidden row.
 * The rows of a foreign partition may have no position either.
 */
const IS_BEING_WRITTEN = sql`ctid = '(4294967295,0)' AND NOT rlsgen.is_foreign(tableoid)`

export function conditionPolicies(binding: Binding, shows: Sql, { manifest }: Resolution): TableObject[] {
  const { filter, table } = binding
  const about = filterArguments(binding)
  const isOff = sql`rlsgen.is_off(${about})`
  const eitherWay = [sql`(SELECT ${isOff})`, shows]

  function using(seesNewRows: boolean): Sql {
    if (!manifest.plannerHints) return or(seesNewRows ? [...eitherWay, IS_BEING_WRITTEN] : eitherWay)
    const general = seesNewRows
      ? [...eitherWay, sql`(rlsgen.planned_write() AND ${IS_BEING_WRITTEN})`]
      : eitherWay
    return sql`
      CASE rlsgen.planned_state(${about}, ${seesNewRows})
      WHEN 'on' THEN
        ${guard(sql`NOT ${isOff}`, filter)}
        AND ${shows}
      WHEN 'off' THEN
        ${guard(isOff, filter)}
      ELSE
        ${or(general)}
      END`
  }

  if (isolates(filter))
    return [restrictivePolicy(table, mainPolicyOf(filter), 'ALL', using(false), or(eitherWay))]
  const hiding = (command: Command, condition: Sql, check?: Sql): TableObject =>
    restrictivePolicy(
      table,
      objectName(RANK.hiding, filter.key, command.toLowerCase()),
      command,
      condition,
      check,
    )
  // An UPDATE or a DELETE that reads no column is not held against the SELECT policies.
  return [
    hiding('SELECT', using(true)),
    hiding('UPDATE', using(false), sql`true`),
    hiding('DELETE', using(false)),
  ]
}
