// npm run demo: one query, and the rows that it gives under different filters.
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { filteredPool, withFilters } from 'rlsgen'
import { scratchDatabase } from './scratch.mjs'

// It takes seconds, and must get to remove what it made.
process.on('SIGINT', () => {})

const { appUrl, applied, remove } = await scratchDatabase().catch((error) => {
  console.error(`The demo could not make its scratch database and roles: ${error.message || error.code}`)
  process.exit(1)
})
const pool = filteredPool(new pg.Pool({ connectionString: appUrl }))
const db = new Kysely({ dialect: new PostgresDialect({ pool }) })
const posts = db.selectFrom('posts').select(['id', 'tenant_id', 'title', 'deleted_at']).orderBy('id')

async function show(title, options) {
  console.log(`\n${title}: withFilters(${options})`)
  const rows = await posts.execute()
  for (const post of rows) {
    console.log(
      `  ${post.id}  tenant ${post.tenant_id}  ${post.title}${post.deleted_at ? '  (deleted)' : ''}`,
    )
  }
}

try {
  console.log(`$ rlsgen apply\n${applied}\nEvery query below is: ${posts.compile().sql}`)

  await withFilters({ params: { tenantId: 1 } }, async () => {
    await show('Tenant 1', '{ params: { tenantId: 1 } }')
    await withFilters({ disable: ['SoftDelete'] }, () => show('Its trash too', "{ disable: ['SoftDelete'] }"))
  })
  await withFilters({ params: { tenantId: 2 } }, () => show('Tenant 2', '{ params: { tenantId: 2 } }'))

  console.log('\nNo tenant')
  await posts.execute().catch((error) => console.log(`  error: ${error.message}`))
} finally {
  await db.destroy()
  await remove()
}
