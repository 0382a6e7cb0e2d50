import { ident } from '../../sql/quote.js'
import { sql } from '../../sql/template.js'
import type { Rule } from '../rule.js'

/** These read the tables' files, or run a program that can. */
const FILE_ROLES = ['pg_read_server_files', 'pg_execute_server_program']

export const roleCanBypass: Rule = {
  id: 'role-can-bypass',
  reason: 'One SET ROLE takes the application past every filter.',
  *find(context) {
    const { roles } = context.facts
    const bypasses = (name: string): boolean =>
      FILE_ROLES.includes(name) ||
      roles.get(name)?.isSuperuser === true ||
      roles.get(name)?.bypassesRls === true
    for (const role of context.roles) {
      for (const granter of [...context.rolesOf(role)].filter((name) => roles.get(name)?.grantsAnyRole)) {
        const message = `${granter === role ? 'It' : `It can become "${granter}", which`} has CREATEROLE, and so can join any role but a superuser.`
        yield { level: 'error', object: role, message, fix: sql`ALTER ROLE ${ident(granter)} NOCREATEROLE;` }
      }
      for (const parent of roles.get(role)?.memberOf ?? []) {
        const mighty = [...context.rolesOf(parent)].find(bypasses)
        if (mighty === undefined) continue
        const message = `It can become "${mighty}"${mighty === parent ? '' : `, by way of "${parent}"`}.`
        yield {
          level: 'error',
          object: role,
          message,
          fix: sql`REVOKE ${ident(parent)} FROM ${ident(role)};`,
        }
      }
    }
  },
}
