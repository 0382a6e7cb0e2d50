import { check } from '../check/check.js'
import type { Finding } from '../check/rule.js'
import { readOnly } from '../database/read-only.js'
import { findingsAsSarif } from '../report/findings-sarif.js'
import { findingsAsText } from '../report/findings-text.js'
import { terminalOf } from '../report/terminal.js'
import { survey } from '../survey.js'
import { loadManifest, withDatabase } from './inputs.js'
import type { CommonOptions } from './options.js'
import { EXIT, print, say, warn } from './output.js'

const FORMATS = {
  text: (findings) => findingsAsText(findings, terminalOf(process.stdout)),
  json: (findings) => JSON.stringify({ version: 1, findings }, null, 2),
  sarif: (findings, manifestPath) => JSON.stringify(findingsAsSarif(findings, manifestPath), null, 2),
} satisfies Record<string, (findings: readonly Finding[], manifestPath: string) => string>

export interface CheckOptions extends CommonOptions {
  readonly format: keyof typeof FORMATS
  readonly role?: readonly string[]
  readonly probe?: boolean
}

export async function run(options: CheckOptions): Promise<number> {
  const manifest = await loadManifest(options)
  const { role: roles = [], probe = false } = options
  const { findings, warnings } = await withDatabase(options, manifest, (connection) =>
    readOnly(connection, async () => check(connection, await survey(connection, manifest), { roles, probe })),
  )
  warn(warnings)
  print(FORMATS[options.format](findings, manifest.manifest.at.file))
  if (roles.length === 0) say("Pass --role to check the application's role too.")
  return findings.some(({ level }) => level === 'error') ? EXIT.asked : EXIT.success
}
