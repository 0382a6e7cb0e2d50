import { recordedTables } from '../catalog/recorded.js'
import type { Position } from '../manifest/problem.js'
import { foundState } from '../policy/desired.js'
import { auditColumns } from '../policy/soft-delete/audit.js'
import { groupBy } from '../util/collections.js'
import { listed } from '../util/words.js'
import { dependenciesOf } from './cycles.js'
import type { Lookup } from './lookup.js'
import type { Binding, Coverage } from './types.js'

const NO_SUBQUERY = 'cannot have the subquery that it needs'
const NO_TRIGGER = 'cannot have the trigger that it needs'

interface Obstacle {
  readonly at: Position
  readonly what: string
  readonly hint: string
}

/** Reports what cannot be done on and beside the tables that Citus has distributed, each thing once. */
export function reportCitusLimits(coverages: readonly Coverage[], lookup: Lookup, warnings: string[]): void {
  const { catalog, manifest, report } = lookup
  const local = coverages.filter(({ table, root }) => table === root && !table.isDistributed)
  if (local.length > 0 && catalog.server.pullsLocalTables) {
    warnings.push(
      `a join of a distributed table with a local one that has policies, here ${listed(
        local.map(({ table }) => table.label),
        3,
      )}, ` +
        "crashes Citus 13; distribute those too, or run ALTER DATABASE … SET citus.local_table_join_policy = 'never'",
    )
  }
  for (const coverage of local) {
    for (const { on, at, how } of dependenciesOf(coverage, lookup).filter(({ on }) => on.isDistributed))
      report(
        at,
        `Citus has distributed ${on.label}, so no policy can read it, as ${how} of ${coverage.table.label} would`,
      )
  }
  const distributed = coverages.filter(({ table }) => table.isDistributed)
  const recorded = recordedTables(catalog)

  const found = distributed.flatMap(({ table, root, filters, follows }) => {
    const at = filters[0]?.filter.at ?? manifest.at
    const obstacles: Obstacle[] = [
      ...filters.flatMap(obstaclesTo),
      ...follows.map((link) => ({
        at: link.at,
        what: `"follows" ${NO_SUBQUERY}`,
        hint: "Give the table the filters' columns; it has the tenant's already if it is colocated.",
      })),
      ...table.policies.map(({ name }) => ({
        at,
        what: `policy "${name}" would be ORed with the filters`,
        hint: 'Drop it, and write its condition as a custom filter.',
      })),
    ]
    if (table.policies.length === 0 && foundState(table, recorded.get(table)).rls) {
      const hint = 'If it is to be open to the filters, disable row-level security on it first.'
      obstacles.push({ at, what: 'the filters would open what row-level security has closed', hint })
    }
    return obstacles.map((obstacle) => ({ ...obstacle, label: root.label }))
  })

  for (const same of groupBy(found, ({ at, what }) => `${at.line}:${at.column} ${what}`).values()) {
    const [first] = same
    const tables = listed([...new Set(same.map(({ label }) => label))], 3)
    if (first) report(first.at, `Citus has distributed ${tables}, and there ${first.what}`, first.hint)
  }
}

function obstaclesTo(binding: Binding): Obstacle[] {
  const { filter } = binding
  const obstacles: Obstacle[] = []
  if (filter.type === 'custom') {
    const { at, parts, hasSubquery } = filter.where
    const subject = `"where" of filter "${filter.name}"`
    if (hasSubquery)
      obstacles.push({ at, what: `${subject} ${NO_SUBQUERY}`, hint: 'Pass what it looks up as a parameter.' })
    if (parts.some((part) => typeof part !== 'string' && part.is === 'table' && part.wholeRow))
      obstacles.push({ at, what: `${subject} cannot pass a whole row`, hint: 'Name the columns.' })
  }
  if (filter.type === 'tenant' && filter.fill) {
    const what = `"fill" of filter "${filter.name}" cannot change the column's default`
    obstacles.push({ at: filter.at, what, hint: 'Give the tenant in each INSERT.' })
  }
  if (filter.type === 'soft-delete') {
    const { at } = filter
    const audited = auditColumns({ ...binding, filter })
    if (filter.onDelete === 'mark') {
      const hint = 'Use "onDelete: refuse", and mark rows with UPDATE.'
      obstacles.push({ at, what: `"onDelete: mark" of filter "${filter.name}" ${NO_TRIGGER}`, hint })
    }
    if (audited.at ?? audited.by) {
      const hint = 'Set those columns in the UPDATE.'
      obstacles.push({ at, what: `"audit" of filter "${filter.name}" ${NO_TRIGGER}`, hint })
    }
  }
  return obstacles
}
