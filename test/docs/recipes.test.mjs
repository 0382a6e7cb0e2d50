import t from 'tap'
import { column, database } from '../support/database.mjs'
import { blocksOf, readPage } from '../support/docs.mjs'

const recipes = readPage('docs/recipes.md')
  .split(/^## /m)
  .filter((section) => section.includes('```'))

t.test('the page has its recipes', async (t) => t.equal(recipes.length, 9))

for (const recipe of recipes) {
  t.test(recipe.slice(0, recipe.indexOf('\n')), async (t) => {
    const [schema, ...sessions] = blocksOf(recipe, 'sql')
    const db = await database(t, { schema, manifest: blocksOf(recipe, 'yaml')[0] })
    t.match(sessions.join(''), '-->')
    for (const session of sessions) {
      await db.app.query('BEGIN')
      for (const line of session.trim().split('\n')) {
        const [statement, expected] = line.split(' --> ')
        const result = column(db.app, statement).then((values) => values.join(', '))
        if (expected === undefined) await result
        else t.equal(await result.catch((error) => `error ${error.code}`), expected, statement)
      }
      await db.app.query('ROLLBACK')
    }
  })
}
