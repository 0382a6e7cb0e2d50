import type { Sql } from '../sql/template.js'
import type { Context } from './context.js'

export type Level = 'error' | 'warning' | 'note'

export interface Finding {
  readonly rule: string
  readonly level: Level
  readonly object: string
  readonly message: string
  /** Null where it takes a decision, or a change to the manifest, that the message names. */
  readonly fix: Sql | null
}

export interface Rule {
  /** Public, for `ignore`. docs/check.md has a section for each. */
  readonly id: string
  /** Why it matters, for all its findings. */
  readonly reason: string
  find(context: Context): Iterable<Omit<Finding, 'rule'>>
}
