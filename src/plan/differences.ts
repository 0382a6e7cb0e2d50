import type { RecordedLink, Rule } from '../catalog/ledger.js'
import { labelOf } from '../resolve/patterns.js'
import type { Widening } from './types.js'

/** One way in which the manifest's meaning changed. */
export interface Difference {
  readonly text: string
  readonly widening: Widening
}

type Comparison = (before: Rule, after: Rule) => Difference | undefined

function same(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b)
}

/** `order` lists the key's values from the narrowest to the widest. */
function ordered<Key extends keyof Rule>(
  key: Key,
  order: readonly (Rule[Key] & (string | boolean))[],
  canWiden = true,
): Comparison {
  return (before, after) => {
    const [from, to] = [before, after].map((rule) => order.findIndex((value) => value === rule[key])) as [
      number,
      number,
    ]
    if (from === to || from < 0 || to < 0) return undefined
    return {
      text: `${key} goes from ${String(order[from])} to ${String(order[to])}`,
      widening: canWiden && to > from ? 'widens' : null,
    }
  }
}

/** Nobody can tell in general whether another condition shows more rows or fewer. */
function unordered(text: string, widening: Widening, ...keys: (keyof Rule)[]): Comparison {
  return (before, after) =>
    before.type === after.type && keys.some((key) => !same(before[key], after[key]))
      ? { text, widening }
      : undefined
}

function named(key: 'type' | 'column' | 'setting'): Comparison {
  return ({ [key]: from = null }, { [key]: to = null }) =>
    from === to
      ? undefined
      : { text: `${key} goes from ${from ?? 'none'} to ${to ?? 'none'}`, widening: 'may widen' }
}

const COMPARISONS: readonly Comparison[] = [
  named('type'),
  named('column'),
  named('setting'),
  (before, after) =>
    before.enabled === after.enabled
      ? undefined
      : {
          text: `is now ${after.enabled ? 'on' : 'off'} by default`,
          widening: after.enabled ? null : 'widens',
        },
  ({ disableBy: before }, { disableBy: after }) => {
    if (same(before, after)) return undefined
    const isWider = before !== null && (after === null || after.some((role) => !before.includes(role)))
    const who = after === null ? 'anyone' : after.join(' or ') || 'nobody'
    return { text: `can now be switched off by ${who}`, widening: isWider ? 'widens' : null }
  },
  ordered('host', ['own', 'read', 'all']),
  ordered('nulls', ['host', 'shared']),
  ordered('writes', ['check', 'allow']),
  unordered('its where changes', 'may widen', 'where'),
  unordered('its parameters change', 'may widen', 'params'),
  unordered('its marker values change', 'may widen', 'live', 'deleted'),
  ordered('onDelete', ['refuse', 'mark', 'delete'], false),
  ordered('fill', [false, true], false),
  ordered('plannerHints', [false, true], false),
  unordered('its audit changes', null, 'audit'),
]

export function ruleDifferences(before: Rule, after: Rule): Difference[] {
  return COMPARISONS.flatMap((compare) => compare(before, after) ?? [])
}

export function linkDifferences(
  before: readonly RecordedLink[],
  after: readonly RecordedLink[],
): Difference[] {
  const isSame = (a: RecordedLink, b: RecordedLink): boolean => a.parent === b.parent && same(a.via, b.via)
  const gone = before.flatMap((old): Difference[] => {
    const [parent, kept] = [labelOf(old.parent), after.find((link) => isSame(link, old))]
    if (kept?.nulls === old.nulls) return []
    if (kept) {
      const isWider = kept.nulls === 'shared'
      return [
        {
          text: `rows without a ${parent} are ${isWider ? 'now' : 'not'} shared`,
          widening: isWider ? 'widens' : null,
        },
      ]
    }
    return after.some((link) => link.parent === old.parent)
      ? [{ text: `${parent} is followed through other columns`, widening: 'may widen' }]
      : [{ text: `${parent} is no longer followed`, widening: 'widens' }]
  })
  const added = after.filter((link) => !before.some((old) => isSame(link, old)))
  return [
    ...gone,
    ...added.map(({ parent }) => ({ text: `${labelOf(parent)} is now followed`, widening: null })),
  ]
}

export function widestOf(differences: readonly Difference[]): Widening {
  const all = differences.map(({ widening }) => widening)
  return all.includes('widens') ? 'widens' : all.includes('may widen') ? 'may widen' : null
}
