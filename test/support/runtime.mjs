import { Kysely, PostgresDialect } from 'kysely'
import Cursor from 'pg-cursor'
import { filteredPool } from 'rlsgen'
import { manifestWith, POSTS, schema } from './blog.mjs'
import { column, database } from './database.mjs'

export const ONE = { params: { tenantId: 1 } }
export const TWO = { params: { tenantId: 2 } }
export const TRASH = { disable: ['SoftDelete'] }

export const kyselyOn = (pool, options) =>
  new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }), ...options })

/** The blog, with a filtered pool and a plain one. */
export async function setUp(
  t,
  { manifest = manifestWith({ Tenant: { host: 'read' } }), more = '', ...poolOptions } = {},
) {
  const db = await database(t, { schema: `${schema}; ${more}`, manifest })
  return { db, pool: filteredPool(db.pool(poolOptions)), plain: db.pool(poolOptions) }
}

/** The ids of the posts that a pool, a client or a Kysely shows. */
export async function posts(handle) {
  if (!handle.selectFrom) return column(handle, POSTS)
  return (await handle.selectFrom('posts').select('id').orderBy('id').execute()).map(({ id }) => id)
}

/** All that a scope could have left on a connection. Empty if it is clean. */
export const LEFTOVERS = `
  SELECT concat(
    (SELECT string_agg(nullif(current_setting('rlsgen.' || name, true), ''), ' ')
     FROM unnest('{param.tenantid,filter.softdelete,filter.tenant,host,hard_delete,scopes}'::text[]) name),
    nullif(current_setting('role'), 'none'),
    CASE WHEN now() <> statement_timestamp() THEN ' in a transaction' END)`
