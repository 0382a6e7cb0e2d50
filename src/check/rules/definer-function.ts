import type { Routine } from '../../catalog/facts.js'
import type { Table } from '../../catalog/types.js'
import { sql } from '../../sql/template.js'
import { groupBy } from '../../util/collections.js'
import { listed } from '../../util/words.js'
import { type Context, labelsOf } from '../context.js'
import { namesIn } from '../names-in.js'
import type { Rule } from '../rule.js'

/** The covered tables that a routine names, itself or in what it calls, and whether it may use others. */
function reachOf(context: Context): (start: Routine) => { tables: Table[]; isOpaque: boolean } {
  const routines = groupBy(context.facts.routines, ({ name }) => name)
  const relations = groupBy(context.facts.relations.values(), ({ name }) => name)
  return (start) => {
    const called = new Set([start])
    const tables: Table[] = []
    let isOpaque = false
    for (const routine of called) {
      const names = namesIn(routine.body)
      isOpaque ||= !routine.isSql || names.has('execute')
      for (const name of names) {
        for (const next of routines.get(name) ?? []) if (!next.isDefiner) called.add(next)
        for (const relation of relations.get(name) ?? []) {
          const table = context.covered.get(relation.id)?.table
          tables.push(...(table ? [table] : context.sourcesOf(relation)))
        }
      }
    }
    return { tables, isOpaque }
  }
}

export const definerFunction: Rule = {
  id: 'definer-function',
  reason: 'A SECURITY DEFINER function reads and writes as its owner.',
  *find(context) {
    const reach = reachOf(context)
    for (const routine of context.facts.routines) {
      if (!routine.isDefiner || !(routine.isTrigger || context.isWithinReach(routine, 'EXECUTE'))) continue
      const { tables, isOpaque } = reach(routine)
      const isExempt = (table: Table): boolean => context.exemption(routine.owner, table) !== undefined
      const open = tables.filter(isExempt)
      const sample =
        open[0] ?? (isOpaque ? context.roots.map(({ table }) => table).find(isExempt) : undefined)
      if (!sample) continue
      const does =
        open.length > 0
          ? `It reaches every row of ${listed(labelsOf(open))}.`
          : 'There is no telling from its text which tables it uses.'
      yield {
        level: open.length > 0 ? 'error' : 'warning',
        object: `${routine.schema}.${routine.name}`,
        message: `${does} Its owner "${routine.owner}" ${context.exemption(routine.owner, sample) ?? ''}.`,
        fix: sql`ALTER ROUTINE ${routine.signature} SECURITY INVOKER;`,
      }
    }
  },
}
