import { positionOf, type Value } from './document.js'
import type { Report } from './problem.js'
import type { Name } from './types.js'

/** PostgreSQL cuts a longer identifier. */
export const MAX_NAME_BYTES = 63

const WORD = /^[\p{L}_][\p{L}\p{M}\p{N}_]*$/u

export function isWord(text: string): boolean {
  return WORD.test(text) && Buffer.byteLength(text.toLowerCase()) <= MAX_NAME_BYTES
}

/** Filters and parameters become part of a setting's name, so they follow its rules. */
export function checkName({ text, at }: Name, noun: string, report: Report): boolean {
  if (isWord(text)) return true
  report(
    at,
    `"${text}" cannot be the name of a ${noun}`,
    `Use letters, digits and underscores, no digit first, and at most ${MAX_NAME_BYTES} bytes.`,
  )
  return false
}

/** Settings ignore case, so two such names would share one. */
export function reportCaseClashes(names: readonly Name[], noun: string, report: Report): void {
  const seen = new Map<string, Name>()
  for (const name of names) {
    const earlier = seen.get(name.text.toLowerCase())
    if (!earlier) seen.set(name.text.toLowerCase(), name)
    else {
      const message = `${noun}s "${earlier.text}" and "${name.text}" differ only in case`
      report(name.at, message, 'They would share one setting. Rename one.')
    }
  }
}

export function nameAt(value: Value, text: string, ...path: readonly (string | number)[]): Name {
  return { text, at: positionOf(value, ...path) }
}

export function namesAt(value: Value, texts: string | readonly string[], key: string): Name[] {
  return [texts].flat().map((text, index) => nameAt(value, text, key, index))
}

/** The entries of a mapping whose keys the user chooses. */
export function entriesOf(
  value: Value | undefined,
  key: string,
  report: Report,
): { name: Name; value: Value }[] {
  if (value?.kind === 'mapping') {
    return [...value.entries].map(([text, entry]) => ({ name: { text, at: entry.at }, value: entry.value }))
  }
  if (value && !(value.kind === 'scalar' && value.value === null)) {
    report(value.at, `"${key}" must be a mapping from names to their definitions`)
  }
  return []
}
