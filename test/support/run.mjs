// Runs the tests on each PostgreSQL version. Arguments go to tap: `npm test -- test/runtime`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, rmSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { Parser } from 'tap-parser'
import { exitOnSignal, MAJORS, startServer } from './server.mjs'

const majors = process.env.RLSGEN_TEST_VERSIONS?.split(',').map(Number) ?? MAJORS
/** Slow, and about Node more than about the server. They run on one version, unless versions or files are named. */
const ONCE = [
  'test/{cli,init,manifest,package,schema-file}/**',
  'test/apply/{busy,interrupted}.*',
  'test/check/command.*',
  'test/docs/pages.*',
  'test/fleet/databases.*',
  'test/model/{mutants,properties}.*',
  'test/plan/review.*',
  'test/runtime/stress.*',
]
const isChosen = process.env.RLSGEN_TEST_VERSIONS !== undefined || process.argv.length > 2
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
  const excluded = isChosen || major === majors[0] ? [] : ONCE.map((files) => `--exclude=${files}`)
  const flags = [
    '--reporter=terse',
    `--output-file=${output}`,
    `--jobs=${Math.min(6, availableParallelism() + 1)}`,
    ...excluded,
  ]
  const tap = spawn('npx', ['tap', ...flags, ...process.argv.slice(2)], {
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
