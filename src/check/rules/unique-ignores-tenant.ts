import type { Rule } from '../rule.js'
import { overlookingIndexes } from '../unique-indexes.js'

export const uniqueIgnoresTenant: Rule = {
  id: 'unique-ignores-tenant',
  reason:
    "A unique index sees every row, so one tenant's value blocks another's, and gives away that it exists.",
  *find(context) {
    for (const { object, tenant, fix } of overlookingIndexes(context)) {
      if (tenant) yield { level: 'warning', object, message: `It does not include "${tenant.name}".`, fix }
    }
  },
}
