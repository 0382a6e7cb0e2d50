import type { Type } from '../../catalog/types.js'
import type { MarkerFilter } from '../../manifest/types.js'
import { ident } from '../../sql/quote.js'
import { type Sql, sql } from '../../sql/template.js'
import { buildMarker, flagOrTime, isFlag, isSet, isTime } from './flags.js'
import type { Kind } from './kind.js'
import { columnOf } from '../terms.js'

/** In the column's own type: a comparison across types is not leakproof, and would lose its index. */
const NOW: Partial<Record<Type['family'], Sql>> = {
  timestamptz: sql`now()`,
  timestamp: sql`LOCALTIMESTAMP`,
  date: sql`CURRENT_DATE`,
}

export const publishable: Kind<MarkerFilter> = {
  defaultColumns: ['is_published', 'published', 'published_at'],
  objection: (_, column) =>
    isFlag(column) || isTime(column) ? undefined : 'It needs a boolean, an integer, a timestamp or a date.',
  // The rows that are there have been showing, so they count as published.
  newColumns: (_, __, name) => [flagOrTime(name, true, sql`now()`)],
  build(binding, resolution) {
    const column = columnOf(binding)
    const now = NOW[column.type.family]
    return buildMarker(
      binding,
      now ? sql`${ident(column.name)} <= ${now}` : isSet(column, binding.table),
      resolution,
    )
  },
}
