import { readOnly } from '../database/read-only.js'
import { changesOf } from '../plan/plan.js'
import { CHANGE_FORMATS, type ChangeFormat } from '../report/changes.js'
import { terminalOf } from '../report/terminal.js'
import { survey } from '../survey.js'
import { changesSince, loadBase } from './base.js'
import { loadManifest, withDatabase } from './inputs.js'
import type { CommonOptions } from './options.js'
import { EXIT, print, warn } from './output.js'

export interface DiffOptions extends CommonOptions {
  readonly format: ChangeFormat
  readonly exitCode?: boolean
  readonly failOn?: 'widen'
  readonly base?: string
}

export async function run(options: DiffOptions): Promise<number> {
  const manifest = await loadManifest(options)
  const base = options.base === undefined ? undefined : await loadBase(options.base, options)
  const { changes, warnings } = await withDatabase(options, manifest, (connection) =>
    readOnly(connection, async () => {
      if (base) return changesSince(base, connection, manifest)
      const { plan } = await survey(connection, manifest)
      return { changes: changesOf(plan), warnings: plan.warnings }
    }),
  )
  warn(warnings)
  print(CHANGE_FORMATS[options.format](changes, terminalOf(process.stdout)))
  const fails = changes.some(({ widening }) => options.exitCode ?? (options.failOn && widening))
  return fails ? EXIT.asked : EXIT.success
}
