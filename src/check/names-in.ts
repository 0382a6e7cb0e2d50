/** The names in some SQL, as PostgreSQL would fold them. Strings count, since they may be run. */
export function namesIn(body: string): Set<string> {
  const text = body.replace(/--[^\n]*/g, '')
  const quoted = [...text.matchAll(/"((?:[^"]|"")+)"/g)].map(([, name = '']) => name.replaceAll('""', '"'))
  return new Set([...quoted, ...(text.toLowerCase().match(/[\p{L}_][\p{L}\p{N}_$]*/gu) ?? [])])
}
