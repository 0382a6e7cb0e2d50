import { ident } from '../sql/quote.js'
import { join, type Sql, sql, trusted } from '../sql/template.js'

/** Owns what a schema file gives no owner. On a real server it may or may not bypass RLS. */
export const UNKNOWN_OWNER = 'the role that runs the migrations'

export const MIGRATE = /\bcall\s+"?rlsgen"?\."?migrate\b"?/i

/** Migrations call rlsgen.migrate, which only an apply would have made. With no policies, the statement is all of it. */
export const MIGRATE_STAND_IN = sql`
  CREATE OR REPLACE PROCEDURE pg_temp.migrate(statement text, VARIADIC tables regclass[])
  LANGUAGE plpgsql AS 'BEGIN EXECUTE statement; END'`

/** What makes up for something that the real server has and a schema file does not, by the error's message. */
export function standInFor(message: string, lacksExtension: boolean): Sql | undefined {
  const [, noun, name = ''] =
    /^(role|type|collation) "(.+?)"(?: for encoding "\w+")? does not exist$/.exec(message) ?? []
  const path = name.replace(/(\[\])+$/, '').split('.')
  const qualified = trusted(path.map(ident).join('.'))
  if (noun === 'role') return sql`CREATE ROLE ${ident(name)}`
  if (noun === 'collation') {
    return sql`CREATE COLLATION pg_catalog.${ident(name.replace(/^pg_catalog\./, ''))} FROM "C"`
  }
  return noun === 'type' && lacksExtension ? opaqueType(qualified, path.at(-1) ?? '') : undefined
}

/** Stores text and takes any modifier, as in vector(1536) or geometry(Point, 4326). */
function opaqueType(type: Sql, name: string): Sql {
  const routine = (suffix: string): Sql => sql`pg_catalog.${ident(`stand_in_${name}_${suffix}`)}`
  const internal = sql`LANGUAGE internal IMMUTABLE STRICT`
  return join(
    [
      sql`CREATE TYPE ${type};`,
      sql`CREATE FUNCTION ${routine('in')}(cstring) RETURNS ${type} ${internal} AS 'textin';`,
      sql`CREATE FUNCTION ${routine('out')}(${type}) RETURNS cstring ${internal} AS 'textout';`,
      sql`CREATE FUNCTION ${routine('mod')}(cstring[]) RETURNS int ${internal} AS 'array_ndims';`,
      sql`CREATE TYPE ${type} (INPUT = ${routine('in')}, OUTPUT = ${routine('out')}, TYPMOD_IN = ${routine('mod')}, LIKE = text)`,
    ],
    '\n',
  )
}
