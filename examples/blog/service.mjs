// A blogging service for many tenants. No query here names a tenant, and none has to skip deleted rows.
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { filteredPool, withFilters } from 'rlsgen'
import { restore, softDelete } from 'rlsgen/kysely'

/** Stands in for your authentication. Never take the tenant from a header that the client chooses. */
const SESSIONS = new Map([
  ['Bearer acme', { params: { tenantId: 1 } }],
  ['Bearer globex', { params: { tenantId: 2 } }],
  ['Bearer operator', { host: true }],
])

const withDeleted = withFilters({ disable: ['SoftDelete'] })

export function createService(connectionString) {
  const pool = filteredPool(new pg.Pool({ connectionString }))
  pool.on('error', (error) => console.error(`an idle connection broke: ${error.message}`))
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
  const posts = db.selectFrom('posts').select(['id', 'title']).orderBy('id')
  const found = (count) => (count > 0 ? [204] : [404])

  const tenantRoutes = {
    'GET /posts': async () => [200, await posts.execute()],
    async 'POST /posts'({ request }) {
      const { slug, title } = (await json(request).catch(() => null)) ?? {}
      if (typeof slug !== 'string' || typeof title !== 'string') return [400]
      return [
        201,
        await db.insertInto('posts').values({ slug, title }).returning(['id', 'title']).executeTakeFirst(),
      ]
    },
    'DELETE /posts/:id': async ({ id }) => found(await softDelete(db, 'posts', (eb) => eb('id', '=', id))),
    'GET /trash': async () => [200, await withDeleted(posts.where('deleted_at', 'is not', null))],
    'POST /trash/:id/restore': async ({ id }) => found(await restore(db, 'posts', (eb) => eb('id', '=', id))),
  }
  const hostRoutes = {
    'GET /report': async () => [
      200,
      await db
        .selectFrom('tenants')
        .leftJoin('posts', 'posts.tenant_id', 'tenants.id')
        .select(['name', (eb) => eb.cast(eb.fn.count('posts.id'), 'integer').as('posts')])
        .groupBy('name')
        .orderBy('name')
        .execute(),
    ],
  }

  /** The tenant middleware: all that a request does, it does in its caller's scope. */
  async function answer(request) {
    const scope = SESSIONS.get(request.headers.authorization)
    if (!scope) return [401]
    const [id] = /\d{1,15}/.exec(request.url) ?? []
    const route = (scope.host ? hostRoutes : tenantRoutes)[
      `${request.method} ${request.url.replace(/\d{1,15}/, ':id')}`
    ]
    return route ? withFilters(scope, () => route({ request, id })) : [404]
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request).catch((error) => {
      if (error.code === '23505') return [409]
      console.error(error)
      return [500]
    })
    response
      .writeHead(status, { 'content-type': 'application/json' })
      .end(body && `${JSON.stringify(body)}\n`)
  })
  return { server, close: () => new Promise((resolve) => server.close(resolve)).then(() => db.destroy()) }
}
