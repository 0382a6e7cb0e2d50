import { Database } from './database.mjs'

const url = process.env.CITUS_URL

export const needsCitus = { skip: !url && 'CITUS_URL is not set' }

/** A database joins a cluster on each node by hand. So a test borrows the one at CITUS_URL, with a schema and roles of its own. */
class Borrowed extends Database {
  #roles = ['owner', 'app', 'support'].map((role) => `${role}_${this.name}`)

  async setUp() {
    const [owner, app, support] = this.#roles
    await this.onServer(
      `DO $$ BEGIN ASSERT to_regnamespace('rlsgen') IS NULL, 'the database at CITUS_URL must not be one that rlsgen manages'; END $$`,
      `CREATE ROLE ${owner} LOGIN; CREATE ROLE ${app} LOGIN; CREATE ROLE ${support} LOGIN IN ROLE ${app}`,
      `CREATE SCHEMA rlsgen AUTHORIZATION ${owner}; CREATE SCHEMA ${this.name} AUTHORIZATION ${owner}`,
      `GRANT USAGE ON SCHEMA ${this.name} TO ${app}`,
    )
  }

  tearDown() {
    return this.onServer(
      `DROP SCHEMA ${this.name} CASCADE`,
      'DROP SCHEMA IF EXISTS rlsgen CASCADE',
      `DROP ROLE ${this.#roles}`,
    )
  }

  url(role = 'owner') {
    const as = Object.assign(
      new URL(url),
      role === 'postgres' ? {} : { username: `${role}_${this.name}`, password: '' },
    )
    as.searchParams.set('options', `-csearch_path=${this.name}`)
    return as.href
  }

  /** Citus would send the workers the whole of a text that has a SET LOCAL in it. */
  as(settings, statements, client) {
    const sets = Object.entries(settings).map(([name, value]) => `SET LOCAL rlsgen.${name} = '${value}'`)
    return super.as({}, [...sets, statements].flat(), client)
  }

  with(manifest, ...rest) {
    return super.with({ schemas: [this.name], ...manifest }, ...rest)
  }
}

/** Like `database`, on the coordinator at CITUS_URL. */
export async function citus(t, { schema, manifest }) {
  const db = new Borrowed(t, url)
  await db.create()
  await db.owner.query('SET citus.shard_count = 4')
  for (const statement of schema.split(';')) await db.owner.query(statement)
  await db.owner.query(
    `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${db.name} TO app_${db.name}`,
  )
  if (manifest) await db.apply(manifest)
  return db
}

/** Has a plain server list tables as Citus does, so that they get its shape of policy. A superuser runs it. */
export const listAsDistributed = `
  SET allow_system_table_mods = on;
  CREATE VIEW pg_catalog.pg_dist_partition AS
    SELECT oid::regclass AS logicalrelid FROM pg_class WHERE relnamespace = 'public'::regnamespace;
  GRANT SELECT ON pg_dist_partition TO PUBLIC`
