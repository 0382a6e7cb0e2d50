import { ident } from '../../sql/quote.js'
import { join, nothing, sql } from '../../sql/template.js'
import { listed } from '../../util/words.js'
import type { Rule } from '../rule.js'

export const roleBypasses: Rule = {
  id: 'role-bypasses',
  reason: 'No policy applies to a superuser, to a role with BYPASSRLS or to a replication stream.',
  *find({ roles, facts }) {
    for (const role of roles.flatMap((name) => facts.roles.get(name) ?? [])) {
      const attributes = [
        role.isSuperuser ? sql`SUPERUSER` : nothing,
        role.bypassesRls ? sql`BYPASSRLS` : nothing,
        role.replicates ? sql`REPLICATION` : nothing,
      ].filter(Boolean)
      if (attributes.length === 0) continue
      const fix = sql`ALTER ROLE ${ident(role.name)} ${join(
        attributes.map((attribute) => sql`NO${attribute}`),
        ' ',
      )};`
      yield { level: 'error', object: role.name, message: `It has ${listed(attributes)}.`, fix }
    }
  },
}
