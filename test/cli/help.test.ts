import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createProgram } from '../../cli/program.ts'
import { BIN, ROOT, succeed } from '../support/cli.ts'

const leaves = (command, path = []) =>
  command.commands.length === 0
    ? [{ name: path.join(' '), command }]
    : command.commands.flatMap((child) => leaves(child, [...path, child.name()]))

const COMMANDS = leaves(createProgram())

const dataUrl = (code) => `data:text/javascript,${encodeURIComponent(code)}`
const ONLY_COMMANDER = `export function resolve(specifier, context, next) {
  if (!/^(node:|file:|\\.|commander$)/.test(specifier)) throw new Error('--help loads ' + specifier)
  return next(specifier, context)
}`
const PRELOAD = dataUrl(
  `import { register } from 'node:module'; register(${JSON.stringify(dataUrl(ONLY_COMMANDER))})`,
)

test.each(COMMANDS)(
  '$name --help gives an example in plain text, and loads no heavy package',
  async ({ name }) => {
    const help = await succeed(process.execPath, ['--import', PRELOAD, BIN, ...name.split(' '), '--help'])
    expect(help).toContain(`Example:\n  sparkify ${name} `)
    expect(help).not.toContain('\x1b')
  },
)

test.each(COMMANDS)('the manual shows $name, and gives it no flag that it lacks', ({ name, command }) => {
  const pages = [
    'README.md',
    ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((page) => `docs/${page}`),
  ]
  const manual = pages
    .flatMap((page) => (page.endsWith('.md') ? readFileSync(join(ROOT, page), 'utf8') : []))
    .join('\n')
  const uses = manual.match(RegExp(`sparkify ${name}\\b[^\`\\n|#]*`, 'g')) ?? []
  expect(uses).not.toEqual([])
  const known = ['--help', ...command.options.map(({ long }) => long)]
  expect(
    uses.flatMap((use) => use.match(/(?<= )--[a-z-]+/g) ?? []).filter((flag) => !known.includes(flag)),
  ).toEqual([])
})

test("--version prints the package's", async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  expect(await succeed(process.execPath, [BIN, '--version'])).toBe(`${version}\n`)
})
