// The cases in which the manual admits that a plan, held across a switch, may find no row and raise nothing.
import { Model } from './model.mjs'

/** Whether the model's settings have taken one of the table's hiding or custom filters out of force. */
function stoppedHiding(earlier, model, table) {
  return model
    .filtersOf(table)
    .some(
      (name) =>
        name !== 'Tenant' && earlier.stateOf(name, table) === 'on' && model.stateOf(name, table) !== 'on',
    )
}

function caseOf({ table, form, isParent, wanted }, earlier, model) {
  const { tenant } = earlier.settings
  const isLifted = stoppedHiding(earlier, model, table)
  const wasFolded =
    tenant !== null && model.filtersOf(table).includes('Tenant') && earlier.stateOf('Tenant', table) === 'on'

  if (wanted && ('tenant' in wanted ? wasFolded && wanted.tenant !== tenant : isLifted && isParent))
    return 'a WHERE that contradicts the filter'
  if (model.world.asOnCitus) return (isLifted || (form === 'UNION ALL' && wasFolded)) && 'on Citus'
  const isAlone = form === 'alone' || wanted
  return isLifted && !isAlone && !isParent && table.indexes !== 'none' && 'an index that finds no row'
}

/** Names the case that excuses a result with no rows, if the settings `before` the switch gave none either. */
export function excuseFor(read, before, model) {
  const earlier = new Model(model.world, model.manifest, model.rows, before)
  return model.manifest.plannerHints && !read.expect(earlier).ids?.length && caseOf(read, earlier, model)
}
