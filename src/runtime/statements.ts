// Just enough of a SQL lexer to find where statements start, and which of them steer the transaction.
// The library does without PostgreSQL's own, which is a megabyte of WebAssembly.

export type StatementKind =
  /** Reads or writes rows, and runs the same by either protocol. */
  | 'query'
  /** Can commit from within, unless it is in a transaction block. */
  | 'routine'
  | 'commit'
  | 'rollback'
  /** Leaves the settings in a state that the client cannot know. */
  | 'undo'
  /** Needs no settings, and may have to come before the transaction's first query. */
  | 'preamble'
  | 'lock'
  /** Refuses to run in a transaction. */
  | 'solitary'
  | 'other'

export interface Statement {
  /** The offset just after the semicolon before it. */
  readonly start: number
  readonly kind: StatementKind
}

const KINDS: readonly (readonly [RegExp, StatementKind])[] = [
  [/^(select|with|insert|update|delete|merge|values|table|explain)\b/, 'query'],
  [/^(call|do)\b/, 'routine'],
  [/^(vacuum|reindex|cluster|discard all|alter system|(commit|rollback) prepared)\b/, 'solitary'],
  [/^(create|drop) (database|tablespace|subscription|(unique )?index concurrently)\b/, 'solitary'],
  [/^(rollback( work| transaction)? to|reset)\b/, 'undo'],
  [/^(commit|end|prepare transaction)\b/, 'commit'],
  [/^(rollback|abort)\b/, 'rollback'],
  [/^(begin|start transaction|savepoint|release|set( local| session)? transaction(_\w+)?)\b/, 'preamble'],
  [/^lock\b/, 'lock'],
]

const WORD = String.raw`[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*`
const TOKEN = new RegExp(
  String.raw`--[^\r\n]*|/\*|[eE]'|['"();]|\$(?:${WORD})?\$|${WORD}[\w$\u0080-\uffff]*`,
  'g',
)
const WORDS_THAT_TELL = 4

/** The statements of a text, without the empty ones. */
export function statementsOf(text: string): Statement[] {
  const statements: Statement[] = []
  const lastSemicolon = text.lastIndexOf(';')
  let words: string[] = []
  let [start, depth, previous] = [0, 0, '']
  let body = 0

  const finish = (next: number): void => {
    const head = words.join(' ')
    const isDetach = head.startsWith('alter table') && previous === 'concurrently'
    if (head)
      statements.push({
        start,
        kind: isDetach ? 'solitary' : (KINDS.find(([pattern]) => pattern.test(head))?.[1] ?? 'other'),
      })
    ;[start, words] = [next, []]
  }

  TOKEN.lastIndex = 0
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match
    if (token === '(') depth++
    else if (token === ')') depth--
    else if (token === ';') {
      if (depth <= 0 && body === 0) finish(TOKEN.lastIndex)
    } else if (/^(\/\*|[eE]?'|"|\$)/.test(token)) TOKEN.lastIndex = endOfQuoted(text, token, TOKEN.lastIndex)
    else if (!token.startsWith('--')) {
      const word = token.toLowerCase()
      if (words.length < WORDS_THAT_TELL) words.push(word)
      else if (match.index > lastSemicolon && words[0] !== 'alter') break
      // The body of CREATE FUNCTION … BEGIN ATOMIC has semicolons of its own.
      if (
        (word === 'atomic' && previous === 'begin' && words[0] === 'create') ||
        (word === 'case' && body > 0)
      )
        body++
      else if (word === 'end' && body > 0) body--
      previous = word
    }
  }
  finish(text.length)
  return statements
}

function endOfQuoted(text: string, opener: string, from: number): number {
  if (opener === '/*') return endOfComment(text, from)
  if (!/^[eE]'$/.test(opener)) {
    // A doubled quote reads as two strings, which comes to the same.
    const end = text.indexOf(opener, from)
    return end < 0 ? text.length : end + opener.length
  }
  for (let at = from; at < text.length; at++) {
    if (text[at] === '\\' || text.startsWith("''", at)) at++
    else if (text[at] === "'") return at + 1
  }
  return text.length
}

function endOfComment(text: string, from: number): number {
  let at = from
  for (let depth = 1; depth > 0 && at < text.length; at++) {
    if (text.startsWith('/*', at)) [depth, at] = [depth + 1, at + 1]
    else if (text.startsWith('*/', at)) [depth, at] = [depth - 1, at + 1]
  }
  return at
}
