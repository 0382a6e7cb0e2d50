import assert from 'node:assert/strict'
import { postId, ROWS } from './data.mjs'
import { printTable, race, ratio, time, timed, verdict } from './measure.mjs'

const MINE = 'AND tenant_id = 1 AND deleted_at IS NULL'
const SIZES = {
  '1 row': { count: 1, where: (n) => `id = ${postId(n)}`, options: { rounds: 1500, warmUp: 10 } },
  // A twentieth of these are the tenant's, and a seventh of those is deleted.
  '10,000 rows': {
    count: 10_000,
    where: () => 'id BETWEEN 61 AND 233400',
    options: { rounds: 11, warmUp: 1 },
  },
}

export async function benchWrites({ connect, vacuum }) {
  const clients = { byHand: await connect('byHand'), rlsgen: await connect('rlsgen') }
  await clients.rlsgen.query('SET rlsgen.param.tenantid = 1')
  const rows = []
  for (const [size, { count, where, options }] of Object.entries(SIZES)) {
    const insert = () =>
      `INSERT INTO posts (id, tenant_id, slug) ${count === 1 ? `VALUES (${ROWS + 1}, 1, 'new')` : `SELECT ${ROWS} + i, 1, 'new-' || i FROM generate_series(1, ${count}) i`}`
    const both = (statement) => [
      (n) => `${statement} WHERE ${where(n)} ${MINE}`,
      (n) => `${statement} WHERE ${where(n)}`,
    ]
    const marking = both('UPDATE posts SET deleted_at = now()')
    const writes = {
      insert: [insert, insert],
      update: both('UPDATE posts SET views = views + 1'),
      'soft delete by UPDATE': marking,
      'soft delete by DELETE, against the same trigger': both('DELETE FROM posts'),
      'soft delete by DELETE, against UPDATE': [marking[0], both('DELETE FROM posts')[1]],
    }
    for (const [name, statements] of Object.entries(writes)) {
      const contenders = Object.entries(clients).map(([who, client], side) => [
        who,
        async (n) => {
          const text = statements[side](n)
          await client.query('BEGIN')
          const took = await timed(async () =>
            assert.equal((await client.query(text)).rowCount, text.startsWith('DELETE') ? 0 : count),
          )
          await client.query('ROLLBACK')
          return took
        },
      ])
      const { byHand, rlsgen } = await race(Object.fromEntries(contenders), options)
      rows.push([
        `${name}, ${size}`,
        time(byHand),
        time(rlsgen),
        ratio(rlsgen, byHand),
        verdict(rlsgen.median <= 1.3 * byHand.median),
      ])
      await vacuum('posts')
    }
  }
  printTable('Writes', ['write', 'without RLS', 'rlsgen', 'ratio', 'target'], rows)
}
