import * as v from 'valibot'

// One definition serves validation, the types and the JSON Schema that editors read.

function key<const Schema extends v.GenericSchema>(
  schema: Schema,
  description: string,
): v.OptionalSchema<v.GenericSchema<v.InferInput<Schema>, v.InferOutput<Schema>>, undefined> {
  return v.optional(v.pipe(schema, v.description(description)))
}

const name = v.pipe(v.string(), v.minLength(1, 'must not be empty'))
const names = v.union([name, v.array(name)])
const scalar = v.union([v.string(), v.number(), v.boolean()])
const marker = v.union([v.string(), v.number(), v.boolean(), v.null()])

const common = {
  column: key(names, 'A name, a glob or a list; the first entry that a table has wins.'),
  tables: key(names, 'The tables to filter. Default: every table that has the column.'),
  except: key(names, 'Tables to leave unfiltered.'),
  enabled: key(v.boolean(), 'The state when nothing switches the filter. Default: true.'),
  disableBy: key(names, 'Only members of these roles can switch the filter off. Default: anyone.'),
}

const typed = {
  ...common,
  addColumns: key(v.boolean(), 'Add the marker column to the listed tables that lack it.'),
}

export const MARKER_TYPES = ['active', 'publishable', 'processing-restricted', 'merge-tombstone'] as const

export const softDeleteSchema = v.strictObject({
  type: v.literal('soft-delete'),
  ...typed,
  onDelete: key(v.picklist(['mark', 'delete', 'refuse']), 'What DELETE does. Default: mark.'),
  live: key(v.union([marker, v.array(marker)]), "The marker's value, or values, in a live row."),
  deleted: key(marker, "The marker's value in a deleted row."),
  audit: key(
    v.strictObject({
      at: key(name, 'The column for the time of the deletion.'),
      by: key(name, 'The column for who deleted the row.'),
      param: key(name, 'The parameter that says who.'),
    }),
    'Columns that are set on marking and cleared on restoring.',
  ),
})

export const tenantSchema = v.strictObject({
  type: v.literal('tenant'),
  ...typed,
  param: key(name, 'The parameter that holds the tenant. Default: tenantId.'),
  setting: key(name, 'An existing setting to read the tenant from, such as app.tenant_id.'),
  fill: key(v.boolean(), 'An INSERT that leaves the column out gets the current tenant.'),
  nulls: key(v.picklist(['host', 'shared']), 'Who reads rows with a NULL tenant. Default: host.'),
  host: key(v.picklist(['own', 'read', 'all']), 'What the host sees and writes. Default: own.'),
})

export const markerSchema = v.strictObject({ type: v.picklist(MARKER_TYPES), ...typed })

export const customSchema = v.strictObject({
  type: v.optional(v.literal('custom')),
  ...common,
  where: v.pipe(name, v.description('A SQL condition. It can use :column, :table and :parameters.')),
  writes: key(v.picklist(['allow', 'check']), 'check: a write may not leave a row outside the filter.'),
})

export const paramSchema = v.strictObject({
  type: v.pipe(name, v.description('A PostgreSQL type, such as bigint or "text[]".')),
  default: key(v.union([marker, v.array(v.union([scalar, v.null()]))]), 'Without one, it is required.'),
})

const linkSchema = v.strictObject({
  table: name,
  via: key(v.record(v.string(), name), "This table's columns, each with the parent's column."),
  nulls: key(v.picklist(['hidden', 'shared']), 'What becomes of rows whose key is NULL.'),
})

export const tableSchema = v.strictObject({
  columns: key(v.record(v.string(), name), "This table's column for a filter, by the filter's name."),
  follows: key(
    v.union([name, linkSchema, v.array(v.union([name, linkSchema]))]),
    'A row shows exactly when its parent does.',
  ),
})

const ignoreSchema = v.strictObject({ rule: name, object: name, reason: name })

export const manifestSchema = v.strictObject({
  $schema: v.optional(v.string()),
  version: key(v.literal(1), "The manifest format's version."),
  schemas: key(names, 'The schemas to cover, as names or globs. Default: public.'),
  force: key(v.boolean(), "false leaves the tables' owner unfiltered. Default: true."),
  plannerHints: key(v.boolean(), 'false generates policies without planner hints. Default: true.'),
  params: key(v.record(v.string(), paramSchema), 'The parameters of custom filters and audits.'),
  filters: v.record(v.string(), v.union([softDeleteSchema, tenantSchema, markerSchema, customSchema])),
  tables: key(v.record(v.string(), tableSchema), 'What is special about single tables.'),
  ignore: key(v.array(ignoreSchema), 'Findings of `rlsgen check` to silence.'),
})
