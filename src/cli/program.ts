import { Command, Option } from 'commander'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import {
  type CommonOptions,
  duration,
  failOnOption,
  formatOption,
  wholeNumber,
  withCommonOptions,
} from './options.js'
import { withoutPasswords } from './output.js'

/** The commands and their flags. A command's code is loaded only when it runs. */
export function program(): Command {
  const { version } = JSON.parse(readFileSync(join(__dirname, '../../package.json'), 'utf8')) as {
    version: string
  }
  const root = new Command('rlsgen')
    .description('Named query filters, enforced by PostgreSQL row-level security.')
    .version(version)
    .configureOutput({ outputError: (text, write) => write(withoutPasswords(text)) })
    .addHelpText('after', '\nExit status: 0 success, 1 an error, 2 what you asked it to fail on.')

  function command(
    name: string,
    description: string,
    load: () => Promise<{ run(options: CommonOptions): Promise<number> }>,
  ): Command {
    return withCommonOptions(root.command(name).description(description)).action(
      async (options: CommonOptions) => {
        const { loadEnvironment } = await import('./inputs.js')
        loadEnvironment(options)
        process.exitCode = await (await load()).run(options)
      },
    )
  }

  command('generate', 'print the whole SQL, for a migration tool or psql', () => import('./generate.js'))
    .option('--out <file>', 'write to this file')
    .option('--down', 'the SQL that takes rlsgen out again')

  command('diff', 'show what apply would do', () => import('./diff.js'))
    .addOption(formatOption(['text', 'markdown', 'json', 'sql']))
    .option('--exit-code', 'exit with 2 if there are changes')
    .addOption(failOnOption())

  command('apply', 'make the database match the manifest', () => import('./apply.js'))
    .option('--dry-run', 'plan and check the rights, but change nothing')
    .addOption(formatOption(['text', 'json']))
    .addOption(failOnOption())
    .addOption(
      new Option('--lock-timeout <time>', 'how long queries may queue behind an attempt')
        .argParser(duration)
        .default(500, '500ms'),
    )
    .option('--retries <n>', 'further attempts at a lock', wholeNumber(0), 30)
    .option('--batch-size <n>', 'most tables in one transaction', wholeNumber(1))

  command(
    'types',
    'print TypeScript declarations for filters and parameters',
    () => import('./types.js'),
  ).option('--out <file>', 'write to this file')

  return root
}
