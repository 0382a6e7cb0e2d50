import { ownTransactionError, RlsgenError } from '../errors.js'
import type { Scope } from '../scope.js'
import { type Statement, statementsOf, steersTransaction } from '../statements.js'
import type { Tracker } from '../tracker.js'
import {
  type Extra,
  type Insertion,
  type Listener,
  spliceAhead,
  spliceCursor,
  spliceMessages,
  spliceText,
} from './splice.js'
import type { PgClient, Submittable } from './types.js'
import { cursorOf } from './cursors.js'

export interface Job {
  readonly query: Submittable
  readonly scope: Scope
  /** Enter the scope after the text, whether or not anything needs it yet. */
  readonly entersAfter?: boolean
  /** The transaction is an explicit scope's own, and this query may not end it. */
  readonly isConfined?: boolean
}

const DISCARD_PLANS = 'DISCARD PLANS'

/**
 * Adds to a query what it takes to run in its scope, on a connection that is ready for it. Returns
 * whether that opens a transaction block, which a failure would leave open.
 */
export function prepare(
  { query, scope, entersAfter, isConfined }: Job,
  client: PgClient,
  tracker: Tracker,
): boolean {
  const status = client.getTransactionStatus?.()
  const isPlain = query instanceof client.constructor.Query && !query.rows
  const statements: Statement[] =
    typeof query.text === 'string' ? statementsOf(query.text) : [{ start: 0, kind: 'query' }]
  const kind = statements.length === 1 ? statements[0]?.kind : undefined
  const isAlone = status === 'I' && kind !== undefined && !entersAfter

  if (isConfined && statements.some(steersTransaction)) throw ownTransactionError()
  if (isAlone && kind === 'solitary') {
    // None of these reads a row through a policy, so only the role would make a difference.
    if (scope.hasRole)
      throw new RlsgenError('this statement cannot run in a transaction, and so not in a scope with "role"')
    return false
  }

  const entries: number[] = []
  let hasFailed = status === 'E'
  for (const [index, { kind: each }] of statements.entries()) {
    if (!hasFailed && tracker.needsEntry(each, scope)) {
      entries.push(index)
      tracker.entered(scope)
    }
    tracker.ran(each)
    hasFailed &&= each !== 'undo' && each !== 'rollback' && each !== 'commit'
  }
  if (entersAfter && !hasFailed && !tracker.isIn(scope)) {
    entries.push(statements.length)
    tracker.entered(scope)
  }

  // In the same message, since through a pooler the next one may reach another server connection.
  const last = statements.at(-1)?.kind
  const discards = tracker.mustReplan && (last === 'commit' || last === 'rollback')
  const replans = status === 'I' && entries.length > 0 && scope.maySwitch && !entersAfter
  const trailer = discards ? DISCARD_PLANS : replans ? 'SELECT rlsgen.replan()' : undefined
  if (entries.length === 0 && !trailer) return false

  const isOneTransaction = !statements.some(steersTransaction)
  const listener: Listener = {
    onRefusal: () => tracker.doubt(),
    onValue: (value) => (tracker.mustReplan ||= value === 't'),
    onComplete(index) {
      if (trailer && index === statements.length + entries.length && (discards || isOneTransaction)) {
        tracker.mustReplan = false
      }
    },
  }
  const entry = (): Extra =>
    isAlone
      ? scope.enterAlone(isPlain && !query.name)
      : { text: 'SELECT rlsgen.enter($1, true)', values: [scope.json] }
  const enter = entries.length > 0 ? [entry()] : []

  if (!isPlain) {
    // In pipeline mode pg refuses these itself.
    const splice = cursorOf(query) ? spliceCursor : spliceAhead
    if (enter.length > 0 && !client.pipeline) splice(query, enter, listener)
    return false
  }
  if (!query.requiresPreparation?.() && (kind !== 'query' || query.binary || client.binary)) {
    // Several statements in one text form a transaction block, in which no procedure can commit.
    const insertions: Insertion[] = entries.map((before) => ({ before, text: scope.enterSql() }))
    if (trailer) insertions.push({ before: statements.length, text: trailer })
    spliceText(
      query,
      statements.map(({ start }) => start),
      insertions,
      listener,
    )
    return false
  }

  // Were a procedure to commit, the rest of it would run outside the scope.
  const wraps = isAlone && kind === 'routine'
  const after = [...(trailer ? [{ text: trailer }] : []), ...(wraps ? [{ text: 'COMMIT' }] : [])]
  query.queryMode = 'extended'
  spliceMessages(query, wraps ? [{ text: 'BEGIN' }, ...enter] : enter, after, listener)
  return wraps
}
