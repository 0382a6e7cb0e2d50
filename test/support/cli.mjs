import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** A folder with these files, for the length of a test. */
export function project(t, files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'rlsgen project '))
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  writeFiles(folder, files)
  return folder
}

export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content)
  }
}

/** Runs a program with none of the variables that could point it at a developer's own database. */
export function start(program, args, { cwd = ROOT, env = {}, input } = {}) {
  const { PATH, HOME, TMPDIR, RLSGEN_TEST_POSTGRES } = process.env
  const child = spawn(program, args, { cwd, env: { PATH, HOME, TMPDIR, RLSGEN_TEST_POSTGRES, ...env } })
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text))
  child.stdin.on('error', () => {}).end(input)
  return Object.assign(
    once(child, 'close').then(([status]) => ({ status, ...output })),
    { child, output },
  )
}

export function rlsgen(args, options) {
  // Optimizing PGlite would take longer than all that a test asks of it.
  const flags = args.includes('--schema-file') ? ['--liftoff-only'] : []
  return start(process.execPath, [...flags, join(ROOT, 'bin/rlsgen.js'), ...args], options)
}

export function psql(url, input) {
  return start('psql', ['-XqAt', '-v', 'ON_ERROR_STOP=1', url], { input })
}
