import type { Filter } from '../../manifest/types.js'
import { active } from './active.js'
import { custom } from './custom.js'
import type { Kind } from './kind.js'
import { mergeTombstone } from './merge-tombstone.js'
import { processingRestricted } from './processing-restricted.js'
import { publishable } from './publishable.js'
import { softDelete } from './soft-delete.js'
import { tenant } from './tenant.js'

export const KINDS: Readonly<Record<Filter['type'], Kind<Filter>>> = {
  'soft-delete': softDelete,
  tenant,
  active,
  publishable,
  'processing-restricted': processingRestricted,
  'merge-tombstone': mergeTombstone,
  custom,
}

export function kindOf(filter: Filter): Kind<Filter> {
  return KINDS[filter.type]
}
