import pg from 'pg'
import { filteredPool, withFilters } from 'rlsgen'
import { startProxy } from '../test/support/proxy.mjs'
import { postId } from './data.mjs'
import { printTable, race, ratio, time, timed, verdict } from './measure.mjs'

const SCOPE = { params: { tenantId: 1 } }
const [CALLERS, EACH] = [16, 100]

export async function benchLibrary({ urlOf }) {
  const rows = []
  for (const latency of [20, 0]) {
    const proxies = latency
      ? await Promise.all(['byHand', 'rlsgen'].map((who) => startProxy(urlOf(who), { latency })))
      : []
    const [bare, filtered] = ['byHand', 'rlsgen'].map(
      (who, n) => new pg.Pool({ connectionString: proxies[n]?.url ?? urlOf(who), max: 4 }),
    )
    filteredPool(filtered)
    const queries = {
      'a filtered table': ['SELECT * FROM posts WHERE id = $1', ' AND tenant_id = 1 AND deleted_at IS NULL'],
      'an unfiltered table': ['SELECT * FROM unfiltered WHERE id = $1 % 20000', ''],
    }
    for (const [table, [text, byHand]] of Object.entries(queries).slice(0, latency ? 1 : 2)) {
      const calls = {
        bare: (n) => bare.query(text + byHand, [postId(n)]),
        scoped: (n) => withFilters(SCOPE, () => filtered.query(text, [postId(n)])),
      }
      const load = (call) =>
        Promise.all(
          Array.from({ length: CALLERS }, async (_, caller) => {
            for (let n = 0; n < EACH; n++) await call(caller * EACH + n)
          }),
        )
      const contenders = Object.entries(calls).map(([who, call]) => [
        who,
        async (n) => (latency ? timed(() => call(n)) : (await timed(() => load(call))) / (CALLERS * EACH)),
      ])
      const result = await race(Object.fromEntries(contenders), { rounds: latency ? 60 : 11, warmUp: 3 })
      const share = result.bare.median / result.scoped.median
      rows.push([
        latency ? `one query at ${latency} ms of latency` : `throughput on loopback, ${table}`,
        time(result.bare),
        time(result.scoped),
        latency ? ratio(result.scoped, result.bare) : `${(100 * share).toFixed(0)}%`,
        verdict(share >= (latency ? 1 / 1.05 : 0.8)),
      ])
    }
    await Promise.all([bare.end(), filtered.end()])
    for (const proxy of proxies) proxy.close()
  }
  printTable(
    'The library',
    ['work', 'bare pg, for each query', 'in an ambient scope', 'ratio', 'target'],
    rows,
  )
}
