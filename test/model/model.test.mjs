import t from 'tap'
import { explore } from './explore.mjs'

for (const plannerHints of [true, false]) {
  t.test(`the database agrees with the model${plannerHints ? '' : ', without hints'}`, async (t) => {
    const tally = new Map()
    for (let seed = 0; seed < (plannerHints ? 6 : 3); seed++)
      await explore({ seed, actions: 500, plannerHints, tally })
    for (const outcome of ['exact, with rows', '42501', 'RL001', 'RL006'])
      t.ok(tally.get(`outcome: ${outcome}`) > 0, outcome)
    t.equal(tally.has('outcome: RL005'), plannerHints)
  })
}
