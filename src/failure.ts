/** An error that the user can act on. The CLI prints it without a stack trace. */
export class Failure extends Error {
  constructor(message: string, ...advice: readonly string[]) {
    super([message, ...advice.map((line) => `  ${line}`)].join('\n'))
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
