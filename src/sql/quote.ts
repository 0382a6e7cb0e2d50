import { join, type Sql, sql, trusted } from './template.js'

// Control characters are escaped so that every quoted name and value stays on one line.
const CONTROL = /\p{Cc}/u
const CONTROL_OR_BACKSLASH = /[\p{Cc}\\]/gu

export function ident(name: string): Sql {
  const doubled = name.replaceAll('"', '""')
  if (!CONTROL.test(name)) return trusted(`"${doubled}"`)
  return trusted(`U&"${doubled.replace(CONTROL_OR_BACKSLASH, (char) => escape(char, '\\'))}"`)
}

/** A field of a PL/pgSQL record, whose scanner does not know Unicode escapes. */
export function field(record: Sql, name: string): Sql {
  return CONTROL.test(name) ? sql`(${record}).${ident(name)}` : sql`${record}.${ident(name)}`
}

export function qualified({ schema, name }: { readonly schema: string; readonly name: string }): Sql {
  return sql`${ident(schema)}.${ident(name)}`
}

/** A string constant that means the same whatever `standard_conforming_strings` is. */
export function literal(value: string | null): Sql {
  if (value === null) return sql`NULL`
  const doubled = value.replaceAll("'", "''")
  const escaped = doubled.replace(CONTROL_OR_BACKSLASH, (char) => escape(char, '\\u'))
  return trusted(escaped === doubled ? `'${doubled}'` : `E'${escaped}'`)
}

function escape(char: string, prefix: string): string {
  return char === '\\' ? '\\\\' : prefix + char.charCodeAt(0).toString(16).padStart(4, '0')
}

/** A table's name as the input of `regclass`, which knows quotes but no Unicode escapes. */
export function regclassText({ schema, name }: { readonly schema: string; readonly name: string }): string {
  return `"${schema.replaceAll('"', '""')}"."${name.replaceAll('"', '""')}"`
}

export function regclass(table: { readonly schema: string; readonly name: string }): Sql {
  return literal(regclassText(table))
}

export function textArray(values: readonly string[]): Sql {
  return sql`ARRAY[${join(values.map(literal), ', ')}]::text[]`
}

export type ArrayItem = string | null | readonly ArrayItem[]

/** The text that PostgreSQL reads as an array of these items. */
export function arrayText(items: readonly ArrayItem[]): string {
  const quote = (item: ArrayItem): string => {
    if (item === null) return 'NULL'
    return typeof item === 'string' ? `"${item.replace(/["\\]/g, '\\$&')}"` : arrayText(item)
  }
  return `{${items.map(quote).join(',')}}`
}

/** Wraps code in a dollar quote whose tag does not occur in it. */
export function dollarQuoted(body: Sql, tag: string): Sql {
  let quote = `$${tag}$`
  for (let n = 1; body.includes(quote); n++) quote = `$${tag}${n}$`
  return trusted(`${quote}\n${body}\n${quote}`)
}

/** A constant in which the JSON stands unescaped, on one line. */
export function json(value: unknown): Sql {
  return trusted(`$json$${JSON.stringify(value).replaceAll('$', '\\u0024')}$json$`)
}

export function comment(text: string): Sql {
  return trusted(`-- ${text.replace(/\p{Cc}/gu, ' ')}`)
}

export function anonymousBlock(body: Sql): Sql {
  return sql`DO ${dollarQuoted(body, 'rlsgen')}`
}
