import type { Progress } from '../apply/converge.js'
import { say } from './output.js'

const BAR_WIDTH = 30
/** Fewer tables than this are done before anyone wonders. */
const WORTH_SHOWING = 50

/** A bar on a terminal. Elsewhere, and beside other runs' lines, a line for each tenth of the work. */
export function progressOnStderr(prefix = ''): Progress & { end(): void } {
  const hasBar = process.stderr.isTTY && prefix === ''
  let isDrawn = false
  let tenths = 0
  const end = (): void => {
    if (isDrawn) process.stderr.write('\r\x1b[K')
    isDrawn = false
  }
  return {
    end,
    note(text) {
      end()
      say(prefix + text)
    },
    advance(done, total) {
      if (total < WORTH_SHOWING) return
      if (hasBar) {
        const bar = '#'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '-')
        process.stderr.write(`\r[${bar}] ${done}/${total} tables\x1b[K`)
        isDrawn = true
      } else if (tenths < (tenths = Math.floor((10 * done) / total))) say(`${prefix}${done}/${total} tables`)
    },
  }
}
