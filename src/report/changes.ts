import { changesScript } from '../plan/script.js'
import type { Change } from '../plan/types.js'
import { comment } from '../sql/quote.js'
import { changesAsData } from './changes-json.js'
import { fleetAsMarkdown } from './changes-markdown.js'
import { changesAsText } from './changes-text.js'
import { type Fleet, fleetAsJson, fleetAsText, headingOf, mapFleet } from './fleet.js'
import type { Terminal } from './terminal.js'

type Changes = Fleet<readonly Change[]>

const FORMATS = {
  text: (fleet, terminal) => fleetAsText(fleet, terminal, changesAsText),
  markdown: fleetAsMarkdown,
  json: (fleet) => fleetAsJson(mapFleet(fleet, changesAsData), 'changes'),
  sql: ({ size, groups }) =>
    groups
      .map(
        (group) =>
          `${size === 1 ? '' : `${comment(`For ${headingOf(group)}`)}\n`}${changesScript(group.result)}`,
      )
      .join('\n\n'),
} satisfies Record<string, (fleet: Changes, terminal: Terminal) => string>

export type ChangeFormat = keyof typeof FORMATS

export function widens(changes: readonly Change[]): boolean {
  return changes.some(({ widening }) => widening !== null)
}

/** The databases in which access widens come first, and those with nothing to do last. */
export function reportChanges(fleet: Changes, format: ChangeFormat, terminal: Terminal): string {
  const weight = (changes: readonly Change[]): number => Number(widens(changes)) + Math.sign(changes.length)
  const groups = fleet.groups.toSorted((a, b) => weight(b.result) - weight(a.result))
  return FORMATS[format]({ ...fleet, groups }, terminal)
}
