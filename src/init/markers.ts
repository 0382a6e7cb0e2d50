import type { Column, Table } from '../catalog/types.js'
import { isFlag, isTime } from '../policy/kinds/flags.js'
import { KINDS } from '../policy/kinds/index.js'
import { columnFinder, loosely } from '../resolve/patterns.js'
import { unique } from '../util/collections.js'

export interface Marker {
  readonly name: string
  readonly type: keyof typeof KINDS
  readonly tables: readonly Table[]
  /** The names in use, where they are not all the type's defaults. */
  readonly columns: readonly string[] | undefined
  /** Tables that have such a column in a type that does not say what it means. */
  readonly except: readonly Table[]
  /** Why it goes in as a comment. */
  readonly doubt: string | undefined
}

const isTimeOrFlag = (column: Column): boolean => isFlag(column) || isTime(column)

const GUESSES: readonly {
  name: string
  type: keyof typeof KINDS
  more?: readonly string[]
  fits: (column: Column) => boolean
  doubt?: string
}[] = [
  {
    name: 'SoftDelete',
    type: 'soft-delete',
    more: ['deleted_on', 'deleted_date', 'date_deleted', 'discarded_at', 'soft_deleted_at'],
    fits: (column) => !column.generated && (isFlag(column) || (isTime(column) && !column.notNull)),
  },
  { name: 'Active', type: 'active', fits: isFlag, doubt: 'admin screens often need the inactive rows' },
  {
    name: 'Published',
    type: 'publishable',
    fits: isTimeOrFlag,
    doubt: 'it hides drafts from their authors too',
  },
  { name: 'ProcessingRestricted', type: 'processing-restricted', fits: isFlag },
  { name: 'Merged', type: 'merge-tombstone', fits: (column) => !column.notNull },
]

export function guessMarkers(tables: readonly Table[]): Marker[] {
  return GUESSES.flatMap(({ name, type, more = [], fits, doubt }): Marker[] => {
    const names = [...KINDS[type].defaultColumns, ...more]
    const finders = names.map(columnFinder)
    const found = tables.flatMap((table) => {
      const [column, twin] = finders.map((find) => find(table.columns)).find((some) => some.length > 0) ?? []
      return column ? [{ table, column, isFit: !twin && fits(column) }] : []
    })
    const used = unique(found.filter(({ isFit }) => isFit).map(({ column }) => loosely(column.name)))
    if (used.length === 0) return []
    const columns = more.some((each) => used.includes(loosely(each)))
      ? names.filter((each) => used.includes(loosely(each)))
      : undefined
    const tablesThat = (fit: boolean): Table[] =>
      found.filter(({ isFit }) => isFit === fit).map(({ table }) => table)
    return [{ name, type, tables: tablesThat(true), columns, except: tablesThat(false), doubt }]
  })
}
