// npm run example: the service, on a scratch database with the schema and filters of policies/.
import { once } from 'node:events'
import { scratchDatabase } from '../../policies/scratch.mjs'
import { createService } from './service.mjs'

const { appUrl, remove } = await scratchDatabase()
const { server, close } = createService(appUrl)
try {
  await once(server.listen(Number(process.env.PORT ?? 3000), '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${server.address().port}`
  console.log(`Listening on ${url}. Try:
  curl -H 'Authorization: Bearer acme' ${url}/posts
  curl -H 'Authorization: Bearer acme' ${url}/trash
  curl -H 'Authorization: Bearer acme' -X POST ${url}/trash/3/restore
  curl -H 'Authorization: Bearer operator' ${url}/report`)
  await Promise.race(['SIGINT', 'SIGTERM'].map((signal) => once(process, signal)))
} finally {
  await close()
  await remove()
}
