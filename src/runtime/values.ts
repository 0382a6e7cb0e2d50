import { type ArrayItem, arrayText } from '../sql/quote.js'

/** A parameter's value as the text of its setting, in which empty means unset. */
export function settingText(name: string, value: unknown): string {
  const refuse = (why: string): TypeError => new TypeError(`parameter "${name}" ${why}`)

  function textOf(item: unknown): ArrayItem {
    if (item === null) return null
    if (Array.isArray(item)) return Array.from(item, textOf)
    if (typeof item === 'string') return item
    if (typeof item === 'bigint' || typeof item === 'boolean') return String(item)
    if (typeof item === 'number') {
      if (Number.isNaN(item)) throw refuse('is NaN')
      // The nearest double may be another tenant's id.
      if (Number.isInteger(item) && !Number.isSafeInteger(item))
        throw refuse('is too large for a number; pass a bigint or a string')
      return String(item)
    }
    if (item instanceof Date) {
      if (Number.isNaN(item.getTime())) throw refuse('is an invalid Date')
      return dateText(item)
    }
    if (item instanceof Uint8Array) return `\\x${Buffer.from(item).toString('hex')}`
    if (item === undefined) throw refuse('is undefined; pass null to unset it')
    const prototype: unknown = typeof item === 'object' && Object.getPrototypeOf(item)
    if (prototype === null || (prototype && Object.getPrototypeOf(prototype) === null))
      return JSON.stringify(item)
    // A promise that was not awaited, say, would otherwise arrive as "{}".
    throw refuse(`cannot be ${Object.prototype.toString.call(item)}`)
  }

  if (value === '') throw refuse('is empty; pass null to unset it')
  const item = textOf(value) ?? ''
  const text = typeof item === 'string' ? item : arrayText(item)
  if (/[\0\p{Cs}]/u.test(text)) throw refuse('has a character that PostgreSQL cannot store')
  return text
}

/** In local time with its offset, as pg sends a Date, so that `timestamp` and `date` agree with pg too. */
function dateText(date: Date): string {
  const east = -Math.trunc(date.getTimezoneOffset())
  const local = new Date(date.getTime() + east * 60_000)
  const pad = (n: number, width: number): string => String(n).padStart(width, '0')
  const year = local.getUTCFullYear()
  const offset = `${east < 0 ? '-' : '+'}${pad(Math.trunc(Math.abs(east) / 60), 2)}:${pad(Math.abs(east) % 60, 2)}`
  return `${pad(year > 0 ? year : 1 - year, 4)}${local.toISOString().slice(-20, -1)}${offset}${year > 0 ? '' : ' BC'}`
}
