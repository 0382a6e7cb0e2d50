import type { Sql } from '../sql/template.js'
import type { TableId } from './types.js'

/** What `check` needs to know beyond the catalog: who can do what, and what reads what. */
export interface Facts {
  readonly roles: ReadonlyMap<string, Role>
  /** Tables and views, by id. */
  readonly relations: ReadonlyMap<TableId, Relation>
  readonly routines: readonly Routine[]
  readonly indexes: readonly Index[]
  readonly settings: readonly DefaultSetting[]
  readonly published: readonly Published[]
  /** The user's own BEFORE DELETE row triggers. */
  readonly deleteTriggers: readonly { readonly table: TableId; readonly name: string }[]
}

export interface Role {
  readonly name: string
  readonly isSuperuser: boolean
  readonly bypassesRls: boolean
  readonly replicates: boolean
  /** CREATEROLE, up to PostgreSQL 15. */
  readonly grantsAnyRole: boolean
  /** The roles that were granted to it directly. */
  readonly memberOf: readonly string[]
}

export interface Grant {
  /** Null for PUBLIC. */
  readonly grantee: string | null
  readonly privilege: string
}

export interface Relation {
  readonly id: TableId
  readonly schema: string
  readonly name: string
  readonly label: string
  readonly kind: 'table' | 'view' | 'materialized view'
  readonly owner: string
  readonly isInvoker: boolean
  /** To others than its owner, on itself or on a column. */
  readonly grants: readonly Grant[]
  /** What its definition reads, and what its other rules touch. */
  readonly reads: readonly TableId[]
  readonly rulesTouch: readonly TableId[]
  readonly columns: readonly string[]
}

export interface Routine {
  readonly schema: string
  readonly name: string
  readonly signature: Sql
  readonly owner: string
  readonly body: string
  readonly isSql: boolean
  readonly isDefiner: boolean
  readonly isLeakproof: boolean
  readonly isVolatile: boolean
  readonly isTrigger: boolean
  readonly config: readonly string[]
  readonly grants: readonly Grant[]
}

export interface Index {
  readonly table: TableId
  readonly name: string
  /** As CREATE INDEX. */
  readonly definition: string
  readonly predicate: string | null
  /** Null for an expression. */
  readonly columns: readonly (string | null)[]
  readonly isUnique: boolean
  readonly isPrimary: boolean
  readonly isConstraint: boolean
  /** Whether a foreign key needs it. */
  readonly isReferenced: boolean
  /** A function in it, or the operator class of its first key, that is not leakproof. */
  readonly leaky: string | null
}

export interface DefaultSetting {
  readonly role: string | null
  readonly database: string | null
  readonly name: string
  readonly value: string
}

export interface Published {
  readonly publication: string
  readonly table: TableId
  readonly isListed: boolean
}
