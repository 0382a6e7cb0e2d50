import type * as v from 'valibot'
import { didYouMean, listed } from '../util/words.js'
import { positionOf, type Value } from './document.js'
import { checkName, nameAt, namesAt } from './names.js'
import type { Report } from './problem.js'
import { customSchema, MARKER_TYPES, markerSchema, softDeleteSchema, tenantSchema } from './schema.js'
import type { CustomFilter, Filter, Name, SoftDeleteFilter, TenantFilter } from './types.js'
import { validate } from './validate.js'
import { parseWhere } from './where.js'

const TYPES = ['soft-delete', 'tenant', ...MARKER_TYPES, 'custom']

interface Source {
  readonly name: Name
  readonly value: Value
  readonly subject: string
  readonly report: Report
}

export function readFilter(name: Name, value: Value, report: Report): Filter | undefined {
  const source = { name, value, subject: `filter "${name.text}"`, report }
  const hasGoodName = checkName(name, 'filter', report)
  const filter = readByType(source)
  if (filter?.disableBy && !filter.enabled) {
    const message = `${source.subject} is off by default, so "disableBy" would restrain nobody`
    report(positionOf(value, 'disableBy'), message, 'Remove "disableBy" or "enabled: false".')
  }
  if (filter?.addColumns && !filter.tables) {
    report(positionOf(value, 'addColumns'), `"addColumns" of ${source.subject} needs a "tables" list`)
  }
  return hasGoodName ? filter : undefined
}

function readByType(source: Source): Filter | undefined {
  const { value, subject, report } = source
  const given = value.kind === 'mapping' ? value.entries.get('type')?.value : undefined
  const type = given?.kind === 'scalar' ? given.text.trim().toLowerCase() : 'custom'
  if (!TYPES.includes(type)) {
    const hint = didYouMean(type, TYPES) ?? `The types are ${listed(TYPES, 20)}.`
    report(positionOf(value, 'type'), `${subject} has the unknown type "${type}"`, hint)
    return undefined
  }
  if (type === 'soft-delete') return readSoftDelete(source)
  if (type === 'tenant') return readTenant(source)
  if (type === 'custom') return readCustom(source)
  const input = validate(markerSchema, value, subject, report)
  return input && { ...readCommon(source, input), type: input.type }
}

function readCommon(
  { name, value }: Source,
  input: Omit<v.InferOutput<typeof markerSchema>, 'type'>,
): Omit<Filter, 'type'> {
  return {
    name: name.text,
    key: name.text.toLowerCase(),
    at: name.at,
    columns: namesAt(value, input.column ?? [], 'column'),
    tables: input.tables === undefined ? null : namesAt(value, input.tables, 'tables'),
    except: namesAt(value, input.except ?? [], 'except'),
    enabled: input.enabled ?? true,
    disableBy: input.disableBy === undefined ? null : namesAt(value, input.disableBy, 'disableBy'),
    addColumns: input.addColumns ?? false,
  }
}

function readSoftDelete(source: Source): SoftDeleteFilter | undefined {
  const { value, subject, report } = source
  const input = validate(softDeleteSchema, value, subject, report)
  if (!input) return undefined

  const audited = (key: 'at' | 'by' | 'param'): Name | null => {
    const text = input.audit?.[key]
    return text === undefined ? null : nameAt(value, text, 'audit', key)
  }
  const audit = { at: audited('at'), by: audited('by'), param: audited('param') }
  if (!audit.by !== !audit.param) {
    report(positionOf(value, 'audit'), `"audit" of ${subject} needs "by" and "param" together`)
  }

  const text = (marker: string | number | boolean | null): string | null =>
    marker === null ? null : String(marker)
  const live = input.live === undefined ? undefined : [input.live].flat().map(text)
  const deleted = input.deleted === undefined ? undefined : text(input.deleted)
  if (live?.length === 0) report(positionOf(value, 'live'), `"live" of ${subject} must not be empty`)
  if (deleted !== undefined && live?.includes(deleted)) {
    report(positionOf(value, 'deleted'), `${subject} has one value for both "live" and "deleted"`)
  }
  return {
    ...readCommon(source, input),
    type: input.type,
    onDelete: input.onDelete ?? 'mark',
    live,
    deleted,
    audit,
  }
}

function readTenant(source: Source): TenantFilter | undefined {
  const { name, value, subject, report } = source
  const input = validate(tenantSchema, value, subject, report)
  if (!input) return undefined
  return {
    ...readCommon(source, input),
    type: input.type,
    param:
      input.param === undefined ? { text: 'tenantId', at: name.at } : nameAt(value, input.param, 'param'),
    setting: input.setting === undefined ? null : nameAt(value, input.setting, 'setting'),
    fill: input.fill ?? false,
    nulls: input.nulls ?? 'host',
    host: input.host ?? 'own',
  }
}

function readCustom(source: Source): CustomFilter | undefined {
  const { name, value, subject, report } = source
  const input = validate(customSchema, value, subject, report)
  if (!input) return undefined
  const where = parseWhere(input.where, positionOf(value, 'where'), subject, report)
  if (input.tables === undefined && input.column === undefined) {
    report(name.at, `${subject} needs "tables" or "column"`, 'They say which tables it applies to.')
    return undefined
  }
  return where && { ...readCommon(source, input), type: 'custom', where, writes: input.writes ?? 'allow' }
}
