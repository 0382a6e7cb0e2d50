import t from 'tap'
import { explore } from './explore.mjs'

const SHAPES = {
  'with hints': { plannerHints: true, seeds: 5 },
  'without hints': { plannerHints: false, seeds: 2 },
  'as on Citus': { plannerHints: true, asOnCitus: true, seeds: 3 },
  'as on Citus, without hints': { plannerHints: false, asOnCitus: true, seeds: 2 },
}

for (const [name, { seeds, ...shape }] of Object.entries(SHAPES)) {
  t.test(`the database agrees with the model, ${name}`, async (t) => {
    const tally = new Map()
    for (let seed = 3; seed < 3 + seeds; seed++) await explore({ seed, actions: 250, ...shape, tally })
    for (const outcome of ['exact, with rows', '42501', 'RL001', 'RL006'])
      t.ok(tally.get(`outcome: ${outcome}`) > 0, outcome)
    t.equal(tally.has('outcome: RL005'), shape.plannerHints)
  })
}
