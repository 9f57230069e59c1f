import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { buildSync, type OutputFile } from 'esbuild'

// The last part of `npm run build`.

/** The command's parts lie beside its worker, since that is where they look for it. */
const COMMAND_PARTS = 'dist/cli/bundled'
/** Small modules that every run loads. */
const INLINED = ['bowser', 'csv-parse', 'hyparquet', 'hyparquet-writer', 'p-map', 'pako', 'tinyqueue']

const COMMON = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  write: false,
  logLevel: 'warning',
} as const

bundleHandlers()
bundleCommand()

/** Makes one file of each handler, so that an app which imports the construct needs neither the sources nor a bundler. */
function bundleHandlers(): void {
  const handlers = readdirSync('lambdas').filter((name) => name.endsWith('.ts'))
  const { outputFiles } = buildSync({
    ...COMMON,
    entryPoints: handlers.map((name) => ({
      in: join('lambdas', name),
      out: `${basename(name, '.ts')}/index`,
    })),
    outdir: 'dist/bundles',
    format: 'cjs',
    // The SDK's ES modules, from which unused commands can be dropped.
    mainFields: ['module', 'main'],
  })
  outputFiles.forEach(install)
}

/** Replaces the compiled `main.js`. Node takes far longer to load 200 small modules than a few big ones, in each thread. */
function bundleCommand(): void {
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
  const { outputFiles } = buildSync({
    ...COMMON,
    entryPoints: { main: 'cli/main.ts', 'bundled/worker': 'cli/run/worker.ts' },
    outdir: 'dist/cli',
    chunkNames: 'bundled/[name]-[hash]',
    format: 'esm',
    splitting: true,
    external: ['#package', ...Object.keys(dependencies).filter((name) => !INLINED.includes(name))],
  })
  outputFiles.forEach(install)
  for (const name of readdirSync(COMMAND_PARTS)) {
    const part = resolve(COMMAND_PARTS, name)
    if (!outputFiles.some(({ path }) => path === part)) rmSync(part, { force: true })
  }
}

/** By a rename, so that a synthesis or a command under way never takes half a file. */
function install({ path, contents }: OutputFile): void {
  const draft = join('dist', `.draft-${process.pid}`)
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(draft, contents)
  renameSync(draft, path)
}
