import { isUtf8 } from 'node:buffer'
import { closeSync, openSync, readSync } from 'node:fs'
import { Failure, messageOf } from '../failure.js'
import { codeOf } from '../sql/sqlstate.js'

export const MiB = 1024 * 1024

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
}

export function causeOf(error: unknown): string {
  return CAUSES[codeOf(error) ?? ''] ?? messageOf(error)
}

/** Reads a file that a person saved. Never reads more than `limit` bytes, even from a pipe. */
export function readTextFile(path: string, limit: number): string {
  const chunks: Buffer[] = []
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, 'r')
    for (let total = 0; total <= limit;) {
      const chunk = Buffer.allocUnsafe(64 * 1024)
      const length = readSync(descriptor, chunk)
      if (length === 0) break
      chunks.push(chunk.subarray(0, length))
      total += length
    }
  } catch (error) {
    throw new Failure(`cannot read ${path}: ${causeOf(error)}`)
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
  return decodeText(Buffer.concat(chunks), path, limit)
}

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF. */
export function decodeText(bytes: Buffer, path: string, limit: number): string {
  if (bytes.length > limit) throw new Failure(`${path} is larger than the limit of ${limit / MiB} MiB`)
  if (bytes.toString('latin1', 0, 5) === 'PGDMP')
    throw new Failure(
      `${path} is an archive of pg_dump, not text`,
      'pg_restore --schema-only --file schema.sql turns it into SQL.',
    )
  const encoding = encodingOf(bytes)
  const refuse = (where: string): Failure =>
    new Failure(`${where}  is not valid ${encoding.toUpperCase()} text`, 'Save the file as UTF-8.')

  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const lines = bytes.toString('latin1').split('\n')
    throw refuse(`${path}:${lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1}`)
  }
  let text: string
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw refuse(path)
  }
  if (text.includes('\0')) throw refuse(path)
  return text.replace(/^\uFEFF+/, '').replace(/\r+\n|\r/g, '\n')
}

function encodingOf([first, second]: Buffer): string {
  // Without a mark, an ASCII first character gives UTF-16 away by its zero byte.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return 'utf-8'
}
