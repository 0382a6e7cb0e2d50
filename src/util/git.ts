import { spawnSync } from 'node:child_process'
import { existsSync, realpathSync } from 'node:fs'
import { basename, dirname, resolve } from 'node:path'
import { Failure } from '../failure.js'

const MOST_BYTES = 512 * 1024 * 1024

type Git = (args: readonly string[], input?: string) => Buffer | undefined

/** Runs git in the folder of a path. */
function gitBeside(path: string, real: string): Git {
  return (args, input) => {
    const { error, status, stdout, stderr } = spawnSync('git', ['--literal-pathspecs', ...args], {
      cwd: dirname(real),
      input,
      maxBuffer: MOST_BYTES,
    })
    if (error) throw new Failure(`--base could not run git: ${error.message}`)
    if (stderr.includes('not a git repository'))
      throw new Failure(`--base needs git, and ${path} is not in a repository`)
    if (status !== 0 && stderr.length > 0)
      throw new Failure(`--base could not read ${path} from git: ${stderr.toString().trim()}`)
    return status === 0 ? stdout : undefined
  }
}

function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : resolve(path)
}

/** The files of the repository around `path` that a commit has, and the working tree no longer. */
export function filesGoneSince(ref: string, path: string): string[] {
  const flags = ['--name-only', '--no-renames', '--no-relative', '--diff-filter=D', '-z', '--end-of-options']
  return (
    gitBeside(
      path,
      realPathOf(path),
    )(['diff', ...flags, ref, '--'])
      ?.toString()
      .split('\0') ?? []
  )
}

/** The files at or under a path, as they are in a commit, by their paths from there. The file itself is `''`. */
export function filesAt(
  ref: string,
  path: string,
  choose: (paths: string[]) => string[] = (all) => all,
): Map<string, Buffer> {
  const real = realPathOf(path)
  const git = gitBeside(path, real)
  const commit = git(['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`])
    ?.toString()
    .trim()
  if (!commit)
    throw new Failure(
      `git knows no commit "${ref}"`,
      `A CI checkout may have it only as origin/${ref}, or need a fetch.`,
    )

  const name = basename(real)
  const blobs = new Map<string, string>()
  for (const entry of git(['ls-tree', '-r', '-z', commit, '--', name])?.toString().split('\0') ?? []) {
    const [, id, found] = /^\d+ blob (\w+)\t(.*)$/s.exec(entry) ?? []
    if (id && found) blobs.set(found.slice(name.length + 1), id)
  }
  const paths = blobs.has('') ? [''] : choose([...blobs.keys()])
  const batch =
    git(['cat-file', '--batch'], paths.map((each) => `${blobs.get(each) ?? ''}\n`).join('')) ??
    Buffer.alloc(0)

  // Each is "<id> blob <size>", a line break, the content and another line break.
  let at = 0
  return new Map(
    paths.map((each) => {
      const start = batch.indexOf('\n', at) + 1
      const end = start + Number(batch.toString('latin1', at, start).split(' ')[2])
      at = end + 1
      return [each, batch.subarray(start, end)]
    }),
  )
}
