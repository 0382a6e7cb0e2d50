import { REASONS } from '../check/check.js'
import type { Finding, Level } from '../check/rule.js'
import { groupBy } from '../util/collections.js'
import { count, printable } from '../util/words.js'
import { paint, type Style, type Terminal, wrap } from './terminal.js'

const STYLES: Readonly<Record<Level, Style>> = { error: 'red', warning: 'yellow', note: 'dim' }

/** A longer fix is rlsgen's own SQL, which `apply` runs. */
const MOST_FIX_LINES = 12

export function findingsAsText(findings: readonly Finding[], terminal: Terminal): string {
  const indented = (text: string, margin: string): string[] =>
    wrap(printable(text), terminal.width - margin.length).map((line) => margin + line)
  const lines: string[] = []
  for (const group of groupBy(findings, ({ level, rule }) => `${level} ${rule}`).values()) {
    for (const [index, { level, rule, object, message, fix }] of group.entries()) {
      if (index === 0)
        lines.push(
          `${paint(level, STYLES[level], terminal)} ${paint(rule, 'bold', terminal)}`,
          ...indented(REASONS.get(rule) ?? '', '  '),
        )
      const sql = fix?.split('\n') ?? []
      const shown = sql.length > MOST_FIX_LINES && fix?.startsWith('-- Generated') ? ['rlsgen apply'] : sql
      lines.push('', `  ${paint(printable(object), 'bold', terminal)}`, ...indented(message, '    '))
      lines.push(...shown.map((line) => `      ${paint(printable(line), 'green', terminal)}`))
    }
    lines.push('')
  }
  const totals = [...groupBy(findings, ({ level }) => level)].map(([level, some]) =>
    count(some.length, level),
  )
  return [...lines, `${totals.join(', ') || 'No findings'}.`].join('\n')
}
