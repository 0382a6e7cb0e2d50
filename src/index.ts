export {
  NotAppliedError,
  RlsgenError,
  RoleBypassesError,
  RolledBackError,
  ScopeEndedError,
  UnknownFilterError,
  UnknownParameterError,
  UnknownTableError,
} from './runtime/errors.js'
export type { FilterOptions, Register, TransactionOptions } from './runtime/options.js'
export { filteredPool } from './runtime/pg/filtered-pool.js'
export { withFilters } from './runtime/with-filters.js'
