import type { Column, Table } from '../../catalog/types.js'
import type { TenantFilter } from '../../manifest/types.js'
import { ident, literal } from '../../sql/quote.js'
import { sql } from '../../sql/template.js'
import { objectName, RANK, restrictivePolicy } from '../objects.js'
import { columnOf, mainPolicyOf } from '../terms.js'
import { readsMoreThanItWrites, settingOf, Wall } from '../wall.js'
import type { Kind } from './kind.js'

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
