import { changesScript } from '../plan/script.js'
import type { Change } from '../plan/types.js'
import { changesAsData } from './changes-json.js'
import { changesAsMarkdown } from './changes-markdown.js'
import { changesAsText } from './changes-text.js'
import type { Terminal } from './terminal.js'

export const CHANGE_FORMATS = {
  text: changesAsText,
  markdown: (changes) => changesAsMarkdown(changes),
  json: (changes) => JSON.stringify(changesAsData(changes), null, 2),
  sql: changesScript,
} satisfies Record<string, (changes: readonly Change[], terminal: Terminal) => string>

export type ChangeFormat = keyof typeof CHANGE_FORMATS
