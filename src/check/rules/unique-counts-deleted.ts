import type { Rule } from '../rule.js'
import { overlookingIndexes } from '../unique-indexes.js'

export const uniqueCountsDeleted: Rule = {
  id: 'unique-counts-deleted',
  reason: 'A deleted row keeps its value taken, and nobody can see why.',
  *find(context) {
    for (const { object, marker, fix } of overlookingIndexes(context)) {
      if (marker)
        yield {
          level: 'warning',
          object,
          message: `It has no condition on "${marker.name}". With one, an ON CONFLICT must name that condition too.`,
          fix,
        }
    }
  },
}
