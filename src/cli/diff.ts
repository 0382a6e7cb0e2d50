import { readOnly } from '../database/read-only.js'
import { changesOf } from '../plan/plan.js'
import { CHANGE_FORMATS, type ChangeFormat } from '../report/changes.js'
import { terminalOf } from '../report/terminal.js'
import { survey } from '../survey.js'
import { loadManifest, withDatabase } from './inputs.js'
import type { CommonOptions } from './options.js'
import { EXIT, print, warn } from './output.js'

export interface DiffOptions extends CommonOptions {
  readonly format: ChangeFormat
  readonly exitCode?: boolean
  readonly failOn?: 'widen'
}

export async function run(options: DiffOptions): Promise<number> {
  const manifest = await loadManifest(options)
  const { plan } = await withDatabase(options, manifest, (connection) =>
    readOnly(connection, () => survey(connection, manifest)),
  )
  const changes = changesOf(plan)
  warn(plan.warnings)
  print(CHANGE_FORMATS[options.format](changes, terminalOf(process.stdout)))
  const fails = changes.some(({ widening }) => options.exitCode ?? (options.failOn && widening))
  return fails ? EXIT.asked : EXIT.success
}
