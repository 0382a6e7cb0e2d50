import type { MarkerFilter } from '../../manifest/types.js'
import { sql } from '../../sql/template.js'
import { buildMarker, isFlag, isSet } from './flags.js'
import type { Kind } from './kind.js'
import { columnOf } from '../terms.js'

export const active: Kind<MarkerFilter> = {
  defaultColumns: ['is_active', 'active', 'activated'],
  objection: (_, column) => (isFlag(column) ? undefined : 'It needs a boolean or an integer.'),
  newColumns: (_, __, name) => [{ name, declared: sql`boolean`, default: sql`true` }],
  build: (binding, resolution) => buildMarker(binding, isSet(columnOf(binding), binding.table), resolution),
}
