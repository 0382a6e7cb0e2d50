// Runs the tests on each PostgreSQL version. Arguments go to tap: `npm test -- test/runtime`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, rmSync } from 'node:fs'
import { Parser } from 'tap-parser'
import { exitOnSignal, MAJORS, startServer } from './server.mjs'

const majors = process.env.RLSGEN_TEST_VERSIONS?.split(',').map(Number) ?? MAJORS
const totals = { passed: 0, failed: 0, skipped: 0 }

/** Counts the tests of each file. A file that fails outside its tests counts as one failure. */
function tally(output) {
  let failedInFile = 0
  for (const [event, value] of Parser.parse(output)) {
    if (event === 'child') {
      failedInFile = 0
      for (const [, test] of value.filter(([inner]) => inner === 'assert')) {
        totals[test.skip ? 'skipped' : test.ok ? 'passed' : 'failed']++
        if (!test.ok) failedInFile++
      }
    } else if (event === 'assert' && !value.ok && failedInFile === 0) totals.failed++
  }
}

exitOnSignal()
mkdirSync('.tap', { recursive: true })
for (const major of majors) {
  console.log(`\nPostgreSQL ${major}`)
  const server = await startServer(major, { settings: { max_connections: 200 } })
  const output = `.tap/postgres-${major}.tap`
  rmSync(output, { force: true })
  const tap = spawn('npx', ['tap', '--reporter=terse', `--output-file=${output}`, ...process.argv.slice(2)], {
    stdio: 'inherit',
    env: { ...process.env, RLSGEN_TEST_URL: server.url, RLSGEN_TEST_MAJOR: String(major) },
  })
  const [status] = await once(tap, 'exit')
  server.stop()
  if (status !== 0) process.exitCode = 1
  tally(readFileSync(output, 'utf8'))
}

console.log(
  `\n${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ''}`,
)
if (totals.failed > 0 || totals.passed === 0) process.exitCode = 1
