import type { ForeignKey, Table } from './types.js'

/** Whether every row of the table has a parent by this key. */
export function isRequired(key: ForeignKey, table: Table): boolean {
  return key.columns.every((name) => table.columns.some((column) => column.name === name && column.notNull))
}
