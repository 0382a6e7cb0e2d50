import Cursor from 'pg-cursor'
import { filteredPool, withFilters } from 'rlsgen'
import t from 'tap'
import { POSTS } from '../support/blog.mjs'
import { column } from '../support/database.mjs'
import { startProxy } from '../support/proxy.mjs'
import { kyselyOn, ONE, posts, setUp, TRASH } from '../support/runtime.mjs'

t.test('an ambient query is one round trip, and an explicit scope adds two', async (t) => {
  const { db } = await setUp(t)
  let sent = ''
  const proxy = await startProxy(db.url('app'), { latency: 3, onSend: (chunk) => (sent += chunk) })
  t.teardown(proxy.close)
  const [pool, plain] = [
    filteredPool(db.pool({ connectionString: proxy.url })),
    db.pool({ connectionString: proxy.url }),
  ]
  await Promise.all([pool.query('SELECT'), plain.query('SELECT')])

  async function takes(trips, name, work) {
    const before = proxy.trips
    await work()
    await new Promise((resolve) => setTimeout(resolve, 20))
    t.equal(proxy.trips - before, trips, name)
  }
  const twice = async (handle) => [await posts(handle), await posts(handle)]
  for (const options of [ONE, { ...ONE, ...TRASH }, { disable: ['Tenant'] }, { host: true }]) {
    const ambient = (work) => () => withFilters(options, work)
    await takes(
      1,
      'a plain query',
      ambient(() => posts(pool)),
    )
    await takes(
      1,
      'with values',
      ambient(() => column(pool, { text: 'SELECT id FROM posts WHERE id = $1', values: [1] })),
    )
    await takes(
      1,
      'a named statement',
      ambient(() => column(pool, { name: 'posts', text: POSTS })),
    )
    await takes(
      1,
      'several statements',
      ambient(() => pool.query(`${POSTS}; ${POSTS}`)),
    )
    await takes(
      1,
      'through Kysely',
      ambient(() => posts(kyselyOn(pool))),
    )
    await takes(
      1,
      'in nested scopes',
      ambient(() => withFilters(TRASH, () => posts(pool))),
    )
    await takes(
      3,
      "in the user's transaction",
      ambient(() => kyselyOn(pool).transaction().execute(posts)),
    )
    for (const target of [plain, pool, kyselyOn(plain), kyselyOn(pool)]) {
      await takes(3, 'explicit, one query', () => withFilters(target, options, posts))
      await takes(4, 'explicit, two queries', () => withFilters(target, options, twice))
    }
  }
  for (const target of [plain, kyselyOn(plain)]) {
    await takes(6, 'explicit, nested', () =>
      withFilters(target, ONE, (outer) => withFilters(outer, TRASH, twice)),
    )
  }

  const client = await pool.connect()
  await takes(2, 'a cursor, as without a scope', () =>
    withFilters(ONE, () => client.query(new Cursor(POSTS)).read(10)),
  )
  client.release()

  sent = ''
  await takes(1, 'outside any scope', () => pool.query('SELECT 1'))
  t.equal(sent.slice(5), 'SELECT 1\0', 'nothing is added')
})
