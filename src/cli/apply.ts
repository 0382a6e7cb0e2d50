import { converge, type ConvergeOptions, type Outcome, type Progress } from '../apply/converge.js'
import { preflight } from '../apply/preflight.js'
import { errorsAfterApply } from '../check/check.js'
import type { Connection } from '../database/connection.js'
import { readOnly } from '../database/read-only.js'
import type { ReadManifest } from '../manifest/read.js'
import { changesOf } from '../plan/plan.js'
import type { Plan } from '../plan/types.js'
import { CHANGE_FORMATS } from '../report/changes.js'
import { terminalOf } from '../report/terminal.js'
import { survey, type Survey } from '../survey.js'
import { count } from '../util/words.js'
import { loadManifest, withDatabase } from './inputs.js'
import type { CommonOptions } from './options.js'
import { EXIT, print, say, warn } from './output.js'
import { progressOnStderr } from './progress.js'

export interface ApplyOptions extends CommonOptions, ConvergeOptions {
  readonly format: 'text' | 'json'
  readonly dryRun?: boolean
  readonly failOn?: 'widen'
}

interface Applied extends Outcome {
  /** Whether `--fail-on` stopped it. The changes are then those that were not made. */
  readonly isRefused: boolean
  /** How many errors `check` would report now. */
  readonly errors?: number | undefined
}

class Refusal extends Error {
  constructor(readonly plan: Plan) {
    super()
  }
}

export async function apply(
  connection: Connection,
  manifest: ReadManifest,
  options: ApplyOptions,
  progress: Progress,
): Promise<Applied> {
  let last: Survey | undefined
  const planner = async (): ReturnType<typeof survey> => {
    const surveyed = await survey(connection, manifest)
    const widens = surveyed.plan.steps.some(({ changes }) => changes.some(({ widening }) => widening))
    if (options.failOn && widens) throw new Refusal(surveyed.plan)
    return (last = surveyed)
  }
  try {
    if (!options.dryRun) {
      const outcome = await converge(connection, planner, options, progress)
      // The deployment has succeeded, whatever becomes of this.
      const errors = await readOnly(connection, async () => last && errorsAfterApply(connection, last)).catch(
        () => undefined,
      )
      return { ...outcome, isRefused: false, errors }
    }
    const { plan, catalog } = await readOnly(connection, planner)
    await preflight(connection, plan, catalog)
    return { changes: changesOf(plan), warnings: plan.warnings, isRefused: false }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    return { changes: changesOf(error.plan), warnings: error.plan.warnings, isRefused: true }
  }
}

export async function run(options: ApplyOptions): Promise<number> {
  const manifest = await loadManifest(options)
  const progress = progressOnStderr()
  const { changes, warnings, isRefused, errors } = await withDatabase(options, manifest, (connection) =>
    apply(connection, manifest, options, progress).finally(() => progress.end()),
  )
  warn(warnings)
  print(CHANGE_FORMATS[options.format](changes, terminalOf(process.stdout)))
  if (isRefused) say('Nothing was applied, because of --fail-on widen.')
  else if (changes.length > 0) say(options.dryRun ? 'Nothing was applied: this was a dry run.' : 'Applied.')
  if (errors) say(`rlsgen check would report ${count(errors, 'error')}: there are ways around the filters.`)
  return isRefused ? EXIT.asked : EXIT.success
}
