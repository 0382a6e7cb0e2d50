import type { MarkerFilter } from '../../manifest/types.js'
import { sql } from '../../sql/template.js'
import { buildMarker, isClear, isFlag } from './flags.js'
import type { Kind } from './kind.js'
import { columnOf } from '../terms.js'

export const processingRestricted: Kind<MarkerFilter> = {
  defaultColumns: ['is_processing_restricted'],
  objection: (_, column) => (isFlag(column) ? undefined : 'It needs a boolean or an integer.'),
  newColumns: (_, __, name) => [{ name, declared: sql`boolean`, default: sql`false` }],
  build: (binding, resolution) => buildMarker(binding, isClear(columnOf(binding), binding.table), resolution),
}
