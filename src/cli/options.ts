import { type Command, InvalidArgumentError, Option } from 'commander'

export interface CommonOptions {
  readonly manifest?: string
  readonly databaseUrl?: readonly string[]
  readonly targets?: string | undefined
  readonly dotenv?: string
  readonly schemaFile?: string
}

export function withCommonOptions(command: Command): Command {
  return command
    .option('--manifest <file>', 'the manifest (default: policies/filters.yaml)')
    .option('--database-url <url>', 'the database (default: DATABASE_URL, then PG*)', repeated)
    .option('--dotenv <file>', 'variables for the environment (default: .env)')
}

export function withFleetOptions(command: Command): Command {
  return command
    .option('--targets <file>', 'many databases, a URL on each line; or repeat --database-url')
    .option('--concurrency <n>', 'databases at once', wholeNumber(1), 4)
}

export function schemaFileOption(): Option {
  return new Option(
    '--schema-file <path>',
    'a SQL file or a folder of migrations, in place of a server',
  ).conflicts(['databaseUrl', 'targets'])
}

export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value]
}

export function formatOption(formats: readonly string[]): Option {
  return new Option('--format <format>', 'what to print').choices(formats).default('text')
}

export function failOnOption(): Option {
  return new Option('--fail-on <what>', 'exit with 2 if a change may widen access').choices(['widen'])
}

export function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text)
    throw new InvalidArgumentError(`Give a whole number of at least ${least}.`)
  }
}

const MILLISECONDS: Readonly<Record<string, number>> = { '': 1, ms: 1, s: 1000, min: 60_000 }

/** As in postgresql.conf, a bare number is in milliseconds. */
export function duration(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*(ms|s|min)?$/i.exec(text.trim()) ?? []
  const milliseconds = Math.round(Number(amount) * (MILLISECONDS[unit.toLowerCase()] ?? NaN))
  if (milliseconds >= 1 && milliseconds <= 86_400_000) return milliseconds
  throw new InvalidArgumentError('Give a time from 1ms to a day, such as 500ms or 2s.')
}
