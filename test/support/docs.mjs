import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './cli.mjs'

export const readPage = (path) => readFileSync(join(ROOT, path), 'utf8')

/** The fenced code of a piece of Markdown. */
export function blocksOf(markdown, language) {
  return [...markdown.matchAll(/^```(\w+)\n(.*?)^```/gms)]
    .filter(([, each]) => each === language)
    .map(([, , code]) => code)
}
