import type { Column } from '../catalog/types.js'

export interface Named {
  readonly schema: string
  readonly name: string
}

/** One part of a name in the manifest. */
export interface Pattern {
  /** Null for a glob. */
  readonly exact: string | null
  matches(name: string): boolean
}

export function pattern(text: string): Pattern {
  if (/^"([^"]|"")+"$/.test(text)) return exactly(text.slice(1, -1).replaceAll('""', '"'))
  if (!/[*?]/.test(text)) return exactly(text)
  const glob = Array.from(text)
  return { exact: null, matches: (name) => globMatches(glob, Array.from(name)) }
}

function exactly(exact: string): Pattern {
  return { exact, matches: (name) => name === exact }
}

/** Not a regular expression, which a glob of many stars would make exponential. */
function globMatches(glob: readonly string[], name: readonly string[]): boolean {
  let [g, n, star, retry] = [0, 0, -1, 0]
  while (n < name.length) {
    if (glob[g] === '*') [star, retry] = [++g, n]
    else if (glob[g] === '?' || glob[g] === name[n]) [g, n] = [g + 1, n + 1]
    else if (star >= 0) [g, n] = [star, ++retry]
    else return false
  }
  return glob.slice(g).every((char) => char === '*')
}

export interface TablePattern {
  readonly schema: Pattern | null
  readonly name: Pattern
}

/** `posts`, `app.posts`, `tenant_*.post*` or `"a.b"`. */
export function tablePattern(text: string): TablePattern {
  const [, schema, name] = /^("(?:[^"]|"")+"|[^".]+)\.(.+)$/s.exec(text) ?? []
  if (schema === undefined || name === undefined) return { schema: null, name: pattern(text) }
  return { schema: pattern(schema), name: pattern(name) }
}

/** A pattern reaches outside the manifest's `schemas` only by naming a schema outright. */
export function tableMatches(wanted: TablePattern, table: Named, schemas: readonly Pattern[]): boolean {
  if (!wanted.name.matches(table.name) || wanted.schema?.matches(table.schema) === false) return false
  return typeof wanted.schema?.exact === 'string' || schemas.some((schema) => schema.matches(table.schema))
}

/** The inverse of a table's id. */
export function nameOf(id: string): Named {
  const { schema, name } = tablePattern(id)
  return { schema: schema?.exact ?? '', name: name.exact ?? id }
}

export function labelOf(id: string): string {
  const { schema, name } = nameOf(id)
  return `${schema}.${name}`
}

export function loosely(name: string): string {
  return name.replaceAll('_', '').toLowerCase()
}

/** Finds columns without regard to case and underscores. A name in double quotes is taken as it is. */
export function columnFinder(text: string): (columns: readonly Column[]) => Column[] {
  const isQuoted = pattern(text).exact !== null && pattern(text).exact !== text
  const wanted = pattern(isQuoted ? text : loosely(text))
  return (columns) => columns.filter(({ name }) => wanted.matches(isQuoted ? name : loosely(name)))
}
