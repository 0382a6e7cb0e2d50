import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import { codeOf } from '../../sql/sqlstate.js'
import { RlsgenError, RolledBackError, translate } from '../errors.js'
import { currentScope, runIn, type Scope } from '../scope.js'
import { statementsOf } from '../statements.js'
import { Tracker } from '../tracker.js'

const links = new WeakMap<DatabaseConnection, Link>()

/**
 * Stands between one of Kysely's connections and all handles on it, so that every query of a
 * transaction runs in its caller's scope. Kysely already runs them one at a time.
 */
export class Link {
  static of(connection: DatabaseConnection): Link {
    let link = links.get(connection)
    if (!link) links.set(connection, (link = new Link(connection)))
    return link
  }

  /** A scope to enter in the round trip of the next BEGIN. Its transaction is then the library's own. */
  beginsIn: Scope | undefined

  readonly #tracker = new Tracker()
  readonly #native: DatabaseConnection
  #isOwnTransaction = false

  private constructor(connection: DatabaseConnection) {
    this.#native = {
      executeQuery: connection.executeQuery.bind(connection),
      streamQuery: connection.streamQuery.bind(connection),
    }
    const isWatched = (): boolean => this.#tracker.isTouched || this.beginsIn !== undefined
    connection.executeQuery = (query, ...rest) =>
      isWatched() ? this.execute(currentScope(), query, ...rest) : this.#native.executeQuery(query, ...rest)
    connection.streamQuery = (...args) =>
      isWatched() ? this.stream(currentScope(), ...args) : this.#native.streamQuery(...args)
  }

  async enter(scope: Scope): Promise<void> {
    if (!this.#tracker.isIn(scope)) await this.#enterAfter(scope, '')
  }

  async execute<Row>(scope: Scope, query: CompiledQuery, ...rest: []): Promise<QueryResult<Row>> {
    if (this.beginsIn) return this.#begin(this.beginsIn, query.sql)
    const kinds = statementsOf(query.sql).map(({ kind }) => kind)
    const [first] = kinds
    if (kinds.length === 1 && (first === 'commit' || first === 'rollback'))
      return this.#end(scope, query, first)

    // The scope is entered once, before the whole text.
    if (kinds.slice(0, -1).some((kind) => kind === 'undo' || kind === 'commit' || kind === 'rollback')) {
      throw new RlsgenError(
        'in a scope, send what follows a ROLLBACK, a RELEASE, a COMMIT or a RESET as a query of its own',
      )
    }
    if (kinds.some((kind) => this.#tracker.needsEntry(kind, scope))) await this.enter(scope)
    try {
      // A filtered pool below goes by the ambient scope, and must come to the same one.
      return await runIn(scope, () => this.#native.executeQuery<Row>(query, ...rest))
    } finally {
      for (const kind of kinds) this.#tracker.ran(kind)
    }
  }

  async *stream<Row>(
    scope: Scope,
    ...args: Parameters<DatabaseConnection['streamQuery']>
  ): AsyncIterableIterator<QueryResult<Row>> {
    await this.enter(scope)
    const chunks = this.#native.streamQuery<Row>(...args)
    try {
      for (;;) {
        const next = await runIn(scope, () => chunks.next())
        if (next.done) return
        yield next.value
      }
    } finally {
      await chunks.return?.()
    }
  }

  async #enterAfter(scope: Scope, text: string): Promise<void> {
    this.#tracker.entered(scope)
    this.#tracker.mustReplan ||= scope.maySwitch
    try {
      await this.#send(scope, text + scope.enterSql())
    } catch (error) {
      this.#tracker.doubt()
      throw translate(error)
    }
  }

  async #begin<Row>(scope: Scope, text: string): Promise<QueryResult<Row>> {
    this.beginsIn = undefined
    try {
      await this.#enterAfter(scope, `${text}; `)
    } catch (error) {
      // Kysely takes a failed BEGIN to have begun nothing.
      await this.#send(scope, 'rollback').then(
        () => this.#tracker.ended(),
        () => undefined,
      )
      throw error
    }
    this.#isOwnTransaction = true
    return { rows: [] }
  }

  async #end<Row>(
    scope: Scope,
    query: CompiledQuery,
    kind: 'commit' | 'rollback',
  ): Promise<QueryResult<Row>> {
    let result: QueryResult<Row> = { rows: [] }
    if (kind === 'commit' && this.#isOwnTransaction) {
      // The first statement discards plans if it must, and fails where COMMIT would quietly roll back.
      const check = this.#tracker.isIn(scope) ? 'SELECT rlsgen.replan()' : scope.enterSql()
      await this.#send(scope, `${check}; ${query.sql}`).catch((error: unknown) => {
        throw codeOf(error) === '25P02' ? new RolledBackError() : error
      })
    } else if (kind === 'rollback' && this.#tracker.mustReplan) {
      await this.#send(scope, `${query.sql}; DISCARD PLANS`)
    } else {
      // In a failed transaction this fails, and the COMMIT then says so in its own way.
      if (kind === 'commit') await this.enter(scope).catch(() => undefined)
      result = await runIn(scope, () => this.#native.executeQuery<Row>(query)).finally(
        () => kind === 'commit' && this.#tracker.ended(),
      )
    }
    this.#tracker.ended()
    this.#tracker.mustReplan = this.#isOwnTransaction = false
    return result
  }

  #send(scope: Scope, text: string): Promise<unknown> {
    const query: CompiledQuery = {
      sql: text,
      parameters: [],
      query: { kind: 'RawNode', sqlFragments: [text], parameters: [] },
      queryId: { queryId: 'rlsgen' },
    }
    return runIn(scope, () => this.#native.executeQuery(query))
  }
}
