import type { Column, Table } from '../../catalog/types.js'
import type { TenantFilter } from '../../manifest/types.js'
import type { Binding, Resolution } from '../../resolve/types.js'
import { ident, literal } from '../../sql/quote.js'
import { nothing, or, type Sql, sql } from '../../sql/template.js'
import { filterArguments, guard, mainPolicyOf } from '../conditions.js'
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

  using(): Sql {
    if (!this.resolution.manifest.plannerHints) return this.general()
    const { filter } = this.binding
    const planned = sql`rlsgen.planned_value(${this.#setting})`
    const host = sql`
      WHEN 'host' THEN
        ${guard(this.#callerIs('host'), filter)}
        AND ${ident(this.#column.name)} IS NULL`
    return sql`
      CASE rlsgen.planned_caller(${this.#about})
      WHEN 'this tenant' THEN
        ${this.#tenantRows(planned, sql`${planned}::${this.#column.type.cast}`)}
      WHEN 'any tenant' THEN
        ${this.#tenantRows(sql`NULL`, this.#current())}
      ${this.#hostSeesAll ? nothing : host}
      WHEN 'all' THEN
        ${guard(this.#callerIs('all'), filter)}
      ELSE
        ${this.general()}
      END`
  }

  /**
   * Of two equalities on one column the planner makes an index condition and a test that runs once,
   * before any row is read. So the check is made, and raises, also where no row is found.
   */
  #tenantRows(planned: Sql, key: Sql): Sql {
    const checked = sql`(SELECT rlsgen.tenant(${this.#about}, ${planned})::${this.#column.type.cast})`
    if (!this.#sharesNulls) {
      return sql`
        ${this.#equals(checked)}
        AND ${this.#equals(key)}`
    }
    return sql`
      ${checked} IS NOT NULL
      AND (${this.#equals(planned === 'NULL' ? checked : key)} OR ${ident(this.#column.name)} IS NULL)`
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
