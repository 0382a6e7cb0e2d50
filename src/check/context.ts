import type { Facts, Grant, Index, Relation } from '../catalog/facts.js'
import type { Column, Table, TableId } from '../catalog/types.js'
import type { Filter, TenantFilter } from '../manifest/types.js'
import { wallsAround } from '../policy/wall.js'
import type { Binding, Coverage } from '../resolve/types.js'
import { UNKNOWN_OWNER } from '../schema-file/stand-ins.js'
import { ident, qualified } from '../sql/quote.js'
import { join, type Sql, sql } from '../sql/template.js'
import type { Survey } from '../survey.js'
import { groupBy, unique } from '../util/collections.js'

/** What the rules look at, with the questions that several of them ask. */
export class Context {
  readonly covered: ReadonlyMap<TableId, Coverage>
  readonly #indexes: ReadonlyMap<TableId, Index[]>

  constructor(
    readonly survey: Survey,
    readonly facts: Facts,
    /** The application's roles. With none, any role but an object's owner may be one. */
    readonly roles: readonly string[],
    /** False where the database is about to be applied to, or just was. */
    readonly minds: { readonly drift: boolean },
  ) {
    this.covered = survey.resolution.tables
    this.#indexes = groupBy(facts.indexes, ({ table }) => table)
  }

  /** The covered tables that are not partitions. */
  get roots(): Coverage[] {
    return [...this.covered.values()].filter(({ table }) => !table.isPartition)
  }

  indexesOf({ id }: Table): readonly Index[] {
    return this.#indexes.get(id) ?? []
  }

  bindings<Type extends Filter['type']>(
    id: TableId,
    type: Type,
  ): (Binding<Filter & { type: Type }> & { column: Column })[] {
    return (this.covered.get(id)?.filters ?? []).filter(({ filter }) => filter.type === type) as never
  }

  wallsOf(id: TableId): (Binding<TenantFilter> & { column: Column })[] {
    return wallsAround(id, this.survey.resolution) as never
  }

  /** The role itself, and every role whose rights it has or can take on. */
  rolesOf(name: string): Set<string> {
    const all = new Set([name])
    for (const each of all) for (const parent of this.facts.roles.get(each)?.memberOf ?? []) all.add(parent)
    return all
  }

  /** Why the role is not filtered on the table, if it is not. */
  exemption(name: string, table: Table): string | undefined {
    const role = this.facts.roles.get(name)
    const isUnforced = this.survey.desired.tables.get(table.id)?.force === false
    if (name === UNKNOWN_OWNER) return isUnforced ? 'probably owns the table, which is not forced' : undefined
    if (role?.isSuperuser) return 'is a superuser'
    if (role?.bypassesRls) return 'has BYPASSRLS'
    return isUnforced && this.rolesOf(name).has(table.owner)
      ? 'owns the table, which is not forced'
      : undefined
  }

  /** The grants of a privilege that reach the application. */
  grantsOf({ grants }: { readonly grants: readonly Grant[] }, privilege: string): Grant[] {
    const mine = new Set(this.roles.flatMap((role) => [...this.rolesOf(role)]))
    return grants.filter(
      (grant) =>
        grant.privilege === privilege &&
        (this.roles.length === 0 || grant.grantee === null || mine.has(grant.grantee)),
    )
  }

  /** Without a role to go by, all is within reach. */
  isWithinReach(
    object: { readonly owner: string; readonly grants: readonly Grant[] },
    privilege: string,
  ): boolean {
    const hasAnyway = (role: string): boolean =>
      this.rolesOf(role).has(object.owner) ||
      this.facts.roles.get(role)?.isSuperuser === true ||
      (privilege === 'SELECT' && this.rolesOf(role).has('pg_read_all_data'))
    return (
      this.roles.length === 0 || this.roles.some(hasAnyway) || this.grantsOf(object, privilege).length > 0
    )
  }

  canRead(id: TableId): boolean {
    const relation = this.facts.relations.get(id)
    return relation !== undefined && this.isWithinReach(relation, 'SELECT')
  }

  /** Takes a privilege away from the application, if a grant is how it has it. */
  revoke(id: TableId, privilege: 'SELECT' | 'TRUNCATE'): Sql | null {
    const relation = this.facts.relations.get(id)
    const grantees = unique(relation ? this.grantsOf(relation, privilege).map(({ grantee }) => grantee) : [])
    if (!relation || grantees.length === 0) return null
    const names = grantees.map((grantee) => (grantee === null ? sql`PUBLIC` : ident(grantee)))
    return sql`REVOKE ${privilege === 'SELECT' ? sql`ALL` : sql`TRUNCATE`} ON ${qualified(relation)} FROM ${join(names, ', ')};`
  }

  /** The covered tables whose rows a view shows, through other views too. */
  sourcesOf(view: Relation): Table[] {
    const seen = new Set(view.reads)
    for (const id of seen) for (const next of this.facts.relations.get(id)?.reads ?? []) seen.add(next)
    return [...seen].flatMap((id) => this.covered.get(id)?.table ?? [])
  }
}

export function labelsOf(tables: readonly { readonly label: string }[]): string[] {
  return unique(tables.map(({ label }) => label)).sort()
}
