import type { Column, Table } from '../../catalog/types.js'
import type { TenantFilter } from '../../manifest/types.js'
import type { Binding, Resolution } from '../../resolve/types.js'
import { ident, literal } from '../../sql/quote.js'
import { nothing, or, type Sql, sql } from '../../sql/template.js'
import { filterArguments, guard, mainPolicyOf, switchOf } from '../conditions.js'
import { objectName, RANK, restrictivePolicy } from '../objects.js'
import { columnOf } from './flags.js'
import type { Kind } from './kind.js'

/** The rows that a caller may read, or those that it may write. */
class Wall {
  readonly #column: Column
  readonly #setting: Sql
  readonly #about: Sql
  readonly #hostSeesAll: boolean
  readonly #sharesNulls: boolean

  constructor(
    readonly binding: Binding<TenantFilter>,
    access: 'read' | 'write',
    readonly resolution: Resolution,
  ) {
    const { filter } = binding
    this.#column = columnOf(binding)
    this.#setting = literal(settingOf(filter, resolution))
    this.#hostSeesAll = filter.host === 'all' || (filter.host === 'read' && access === 'read')
    this.#sharesNulls = filter.nulls === 'shared' && access === 'read' && !this.#column.notNull
    this.#about = sql`${filterArguments(binding)}, ${this.#setting}, ${this.#hostSeesAll}`
  }

  /** Right for every caller, and of no use to an index. */
  general(value = ident(this.#column.name)): Sql {
    const isHostRow = sql`(${value} IS NULL AND (SELECT ${this.#callerIs('host')}))`
    const mayBeHostRow = this.#column.notNull || this.#hostSeesAll ? nothing : isHostRow
    return or([
      sql`(SELECT ${this.#callerIs('all')})`,
      this.#equals(this.#current(), value),
      this.#sharesNulls ? sql`${value} IS NULL` : mayBeHostRow,
    ])
  }

  /**
   * Whatever an index or partition pruning is given to look for is itself a check. A stale plan then
   * raises, also where it would have found no row.
   */
  using(): Sql {
    if (!this.resolution.manifest.plannerHints) return this.general()
    const { filter } = this.binding
    const { cast } = this.#column.type
    const isNull = sql`${ident(this.#column.name)} IS NULL`
    const planned = sql`rlsgen.planned_value(${this.#setting})`
    const checked = (against: Sql): Sql => sql`(SELECT rlsgen.tenant(${this.#about}, ${against})::${cast})`
    const tenant = checked(sql`NULL`)

    // Of two equalities the planner makes an index condition, and a test that runs before any row is read.
    const own = sql`
      WHEN 'this tenant' THEN
        ${this.#equals(checked(planned))}
        AND ${this.#equals(sql`${planned}::${cast}`)}
      WHEN 'any tenant' THEN
        ${this.#equals(tenant)}
        AND ${this.#equals(tenant)}`
    const shared = sql`
      WHEN 'any tenant' THEN
        ${tenant} IS NOT NULL
        AND (${this.#equals(tenant)} OR ${isNull})`
    const nobody = sql`(SELECT CASE WHEN ${this.#callerIs('host')} THEN NULL ELSE rlsgen.stale(${literal(switchOf(filter))})::text END::${cast})`
    const host = sql`
      WHEN 'host' THEN
        ${guard(this.#callerIs('host'), filter)}
        AND (${this.#equals(nobody)} OR ${isNull})`
    const hint = sql`rlsgen.planned_caller(${this.#about})`
    return sql`
      CASE ${this.#sharesNulls ? sql`replace(${hint}, 'this', 'any')` : hint}
      ${this.#sharesNulls ? shared : own}
      ${this.#hostSeesAll ? nothing : host}
      WHEN 'all' THEN
        ${guard(this.#callerIs('all'), filter)}
      ELSE
        ${this.general()}
      END`
  }

  #current(): Sql {
    return sql`(SELECT nullif(current_setting(${this.#setting}, true), '')::${this.#column.type.cast})`
  }

  #equals(tenant: Sql, value = ident(this.#column.name)): Sql {
    return sql`${value} ${this.#column.type.equals} ${tenant}`
  }

  #callerIs(caller: 'all' | 'host'): Sql {
    return sql`rlsgen.caller(${this.#about}) = ${literal(caller)}`
  }
}

function settingOf({ param }: TenantFilter, { params }: Resolution): string {
  return params.get(param.text.toLowerCase())?.setting ?? ''
}

/** Whether some caller may read a row that it may not change. */
export function readsMoreThanItWrites(binding: Binding<TenantFilter>): boolean {
  return binding.filter.host === 'read' || (binding.filter.nulls === 'shared' && !columnOf(binding).notNull)
}

/** Whether the caller may change the row that goes by this alias. */
export function isWritable(binding: Binding<TenantFilter>, alias: Sql, resolution: Resolution): Sql {
  return new Wall(binding, 'write', resolution).general(sql`${alias}.${ident(columnOf(binding).name)}`)
}

/** The tenants' own table makes its keys, and must go on doing so. */
function makesItsOwnValue(column: Column, table: Table): boolean {
  return (
    column.generated !== null ||
    (table.primaryKey.length === 1 &&
      table.primaryKey[0] === column.name &&
      column.default !== null &&
      !isFill(column.default))
  )
}

export function isFill(value: string | null): boolean {
  return value !== null && /^\(?rlsgen\.fill\(/.test(value)
}

export const tenant: Kind<TenantFilter> = {
  defaultColumns: ['tenant_id'],
  objection: (_, { type }) =>
    type.cast.endsWith('[]') ? 'A tenant is one value. For a list, write a custom filter.' : undefined,
  newColumns: () => 'only you know the tenant of the rows that are there',
  build(binding, resolution) {
    const { filter, table } = binding
    const column = columnOf(binding)
    const [read, write] = [new Wall(binding, 'read', resolution), new Wall(binding, 'write', resolution)]
    const changing = readsMoreThanItWrites(binding) ? (['UPDATE', 'DELETE'] as const) : []

    // Spelled as the catalog prints it: a default has no comment to hold a seal.
    const setting = settingOf(filter, resolution)
    const text = sql`rlsgen.fill(${literal(setting)}::text)`
    const value = column.type.cast === 'text' ? text : sql`(${text})::${column.type.cast}`
    const isWellKnown = column.type.family === 'integer' || ['text', 'uuid'].includes(column.type.cast)
    return {
      objects: [
        restrictivePolicy(table, mainPolicyOf(filter), 'ALL', read.using(), write.general()),
        ...changing.map((command) =>
          restrictivePolicy(
            table,
            objectName(RANK.isolating, filter.key, command.toLowerCase()),
            command,
            write.using(),
            command === 'UPDATE' ? sql`true` : undefined,
          ),
        ),
      ],
      // A default and not a trigger, which would run after the row has been routed to a partition.
      defaults: filter.fill && !makesItsOwnValue(column, table) ? [{ column, value }] : [],
      mentions: [sql`${ident(column.name)} IS NULL`],
      claim: isWellKnown
        ? undefined
        : {
            condition: sql`${ident(column.name)} ${column.type.equals} NULL::text::${column.type.cast}`,
            at: filter.at,
            subject: `filter "${filter.name}"`,
          },
      rule: { setting, nulls: filter.nulls, host: filter.host, fill: filter.fill },
    }
  },
}
