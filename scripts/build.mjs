// Compiles src/ into dist/, and writes the manifest's JSON Schema beside it. `npm run typecheck` checks the types.
import { toJsonSchema } from '@valibot/to-json-schema'
import { spawnSync } from 'node:child_process'
import { copyFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

rmSync('dist', { recursive: true, force: true })
const { status } = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], {
  stdio: 'inherit',
})
if (status !== 0) process.exit(status ?? 1)

// To TypeScript, the Kysely of an ES module is not that of a CommonJS one, so each needs its own copy.
copyFileSync('dist/kysely.d.ts', 'dist/kysely.d.mts')

const { manifestSchema } = require('../dist/manifest/schema.js')
writeFileSync('dist/manifest.schema.json', JSON.stringify(toJsonSchema(manifestSchema), null, 2) + '\n')
