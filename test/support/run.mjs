// Runs the tests on each PostgreSQL version. Arguments pick files by the start of their path: `npm test -- test/runtime`.
// Each file runs in a bare Node process, since the loaders of tap's own runner would double the time.
import { readdirSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { delimiter, join, normalize } from 'node:path'
import { Parser } from 'tap-parser'
import { ROOT, start } from './cli.mjs'
import { exitOnSignal, MAJORS, startServer } from './server.mjs'

/** These lean on the planner or the executor. The others run on one version, unless versions are named. */
const EVERYWHERE =
  /^test\/(policy\/(cached-plans|query-plans|stale-plans|soft-delete|switches|tenant)|model\/model|upgrade)/

/** These need a pg_dump that is no older than the server, or test what only the oldest version has. */
const OLDEST = /^test\/(apply|check|docs|plan|schema-file)\//

/** Started first, so that the run does not end with one of them alone. */
const SLOW = /load|stress|model|databases|interrupted/

const named = process.env.RLSGEN_TEST_VERSIONS?.split(',').map(Number)
const wanted = process.argv.slice(2).map(normalize)
const files = readdirSync(join(ROOT, 'test'), { recursive: true })
  .map((path) => join('test', path))
  .filter(
    (path) =>
      path.endsWith('.test.mjs') && (wanted.length === 0 || wanted.some((each) => path.startsWith(each))),
  )
  .sort((a, b) => Number(SLOW.test(b)) - Number(SLOW.test(a)) || a.localeCompare(b))

exitOnSignal()
const servers = []
for (const major of named ?? MAJORS)
  servers.push(await startServer(major, { settings: { max_connections: 200 } }))
const serversFor = (file) =>
  named || EVERYWHERE.test(file) ? servers : [servers.at(OLDEST.test(file) ? 0 : -1)]
const runs = files.flatMap((file) => serversFor(file).map((server) => ({ file, server })))
const totals = { passed: 0, failed: 0, skipped: 0 }

async function run({ file, server }) {
  const began = performance.now()
  const env = {
    ...process.env,
    // The server's own psql and pg_dump, if it has them.
    PATH: server.bin + delimiter + process.env.PATH,
    RLSGEN_TEST_URL: server.url,
    RLSGEN_TEST_MAJOR: server.major,
    TAP_TIMEOUT: 300,
  }
  const { status, stdout, stderr } = await start(process.execPath, [file], { env })
  const tests = Parser.parse(stdout).flatMap(([event, test]) => (event === 'assert' ? [test] : []))
  for (const { skip, ok } of tests) totals[skip ? 'skipped' : ok ? 'passed' : 'failed']++
  // A file that fails outside its tests counts as one failure.
  const isBroken = (status !== 0 || tests.length === 0) && tests.every(({ ok }) => ok)
  if (isBroken) totals.failed++

  const hasFailed = isBroken || tests.some(({ ok }) => !ok)
  const reasons = [...new Set(tests.map(({ skip }) => skip).filter(Boolean))].map(
    (why) => `; skipped where ${why}`,
  )
  const seconds = ((performance.now() - began) / 1000).toFixed(0)
  console.log(
    `${hasFailed ? 'FAIL' : 'ok  '} ${file} (PostgreSQL ${server.major}, ${seconds} s${reasons.join('')})`,
  )
  if (hasFailed) console.log(stdout.replace(/^ *(ok \d|1\.\.\d).*\n+/gm, '') + stderr)
}

const waiting = runs.values()
const worker = async () => {
  for (const each of waiting) await run(each)
}
await Promise.all(Array.from({ length: Math.min(6, availableParallelism() + 1) }, worker))

console.log(
  `\n${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ''}`,
)
if (totals.failed > 0 || totals.passed === 0) process.exitCode = 1
