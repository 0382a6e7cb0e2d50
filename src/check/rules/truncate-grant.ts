import type { Rule } from '../rule.js'

export const truncateGrant: Rule = {
  id: 'truncate-grant',
  reason: "TRUNCATE ignores policies: it removes every tenant's rows, for good. GRANT ALL includes it.",
  *find(context) {
    for (const { table } of context.covered.values()) {
      const fix = context.revoke(table.id, 'TRUNCATE')
      if (fix)
        yield {
          level: 'error',
          object: table.label,
          message: 'A role other than its owner may truncate it.',
          fix,
        }
    }
  },
}
