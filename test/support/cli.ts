import { spawn } from 'node:child_process'
import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect } from 'vitest'
import { jsonLines } from './records.ts'
import { tempFolder } from './temp.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const BIN = join(ROOT, 'dist/cli/main.js')

/** Starts a program. `done` resolves with how it ended, whatever the exit code. */
export function start(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options })
  const output = { stdout: '', stderr: '' }
  for (const name of Object.keys(output)) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text
    })
  }
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, ...output }))
  })
  return { child, output, done }
}

/** Runs a program that must succeed, and returns what it printed. */
export async function succeed(command, args, options) {
  const { code, stdout, stderr } = await start(command, args, options).done
  expect(code, `${command} ${args.join(' ')}\n${stdout}\n${stderr}`).toBe(0)
  return stdout
}

export const sparkify = (args, options) => start(process.execPath, [BIN, ...args], options).done

/** Runs the command with some code of the test's loaded before it. */
export function withPreload(code, args) {
  return start(process.execPath, [
    '--import',
    `data:text/javascript,${encodeURIComponent(code)}`,
    BIN,
    ...args,
  ]).done
}

export async function run(raw, lake, flags = [], options = {}) {
  return JSON.parse(
    await succeed(process.execPath, [BIN, 'run', raw, '--out', lake, '--json', ...flags], options),
  )
}

export async function query(lake, sql, options) {
  return JSON.parse(
    await succeed(process.execPath, [BIN, 'query', '--out', lake, '--format', 'json', sql], options),
  )
}

/** A raw folder with the given files, each a list of records or its text, and the path for a lake. */
export function workspace(files = {}) {
  const folder = tempFolder()
  const raw = join(folder, 'raw')
  for (const [key, content] of Object.entries(files)) {
    mkdirSync(dirname(join(raw, key)), { recursive: true })
    writeFileSync(join(raw, key), Array.isArray(content) ? jsonLines(content) : content)
  }
  return { folder, raw, lake: join(folder, 'lake') }
}

/** Each file below a folder, with what would change if it were written again. */
export function fingerprints(folder) {
  const files = readdirSync(folder, { recursive: true })
    .map((name) => [name, statSync(join(folder, name), { bigint: true })])
    .filter(([, stats]) => stats.isFile())
  return Object.fromEntries(files.map(([name, { ino, mtimeNs }]) => [name, `${ino} ${mtimeNs}`]))
}
