import pg from 'pg'

/** Binds the unnamed statement again without parsing it again, as some drivers do and pg never does. */
export function rebindable(text) {
  const submittable = (hasBeenParsed) => {
    const query = new pg.Query({ text, queryMode: 'extended' })
    query.hasBeenParsed = () => hasBeenParsed
    const result = new Promise(
      (resolve, reject) => (query.callback = (error, rows) => (error ? reject(error) : resolve(rows))),
    )
    return Object.assign(query, { then: result.then.bind(result) })
  }
  return { parse: () => submittable(false), again: () => submittable(true) }
}

/** The statements of a cursor that is first fetched after the changes. */
export const fetchedLater = (text, ...changes) => [
  `DECLARE held CURSOR FOR ${text}`,
  ...changes,
  'FETCH ALL held',
]
