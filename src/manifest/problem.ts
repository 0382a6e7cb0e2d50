import { Failure } from '../failure.js'
import { printable } from '../util/words.js'

export interface Position {
  readonly file: string
  readonly line: number
  readonly column: number
}

/** Something wrong with the manifest, or with how it fits the database. */
export interface Problem {
  readonly at: Position
  readonly message: string
  readonly hint?: string | undefined
}

export type Report = (at: Position, message: string, hint?: string) => void

export function collectInto(problems: Problem[]): Report {
  return (at, message, hint) => problems.push({ at, message, hint })
}

const MOST_SHOWN = 100

export class ManifestError extends Failure {
  constructor(readonly problems: readonly Problem[]) {
    const ordered = problems.toSorted((a, b) => a.at.line - b.at.line || a.at.column - b.at.column)
    const texts = [...new Set(ordered.map(format))]
    const rest = texts.length > MOST_SHOWN ? [`and ${texts.length - MOST_SHOWN} more problems`] : []
    super([...texts.slice(0, MOST_SHOWN), ...rest].join('\n'))
  }
}

function format({ at, message, hint }: Problem): string {
  const head = `${at.file}:${at.line}:${at.column}  ${printable(message)}`
  return hint ? `${head}\n  ${printable(hint)}` : head
}
