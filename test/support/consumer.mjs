import { mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { project, ROOT } from './cli.mjs'

/** A project that has rlsgen, pg and Kysely installed. */
export function consumer(t, files) {
  const folder = project(t, files)
  mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true })
  symlinkSync(ROOT, join(folder, 'node_modules/rlsgen'))
  symlinkSync(join(ROOT, 'bin/rlsgen.js'), join(folder, 'node_modules/.bin/rlsgen'))
  for (const name of ['kysely', 'pg', '@types'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name))
  return folder
}
