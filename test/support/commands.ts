import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { BIN, start, workspace } from './cli.ts'
import { inProcess } from './in-process.ts'
import { jsonLines } from './records.ts'
import { tempFolder } from './temp.ts'

/** A raw folder and its lake after one run, with the commands on them. */
export async function lakeOf(files, ...flags) {
  const space = workspace(files)
  const sparkify = (command, ...args) => inProcess([command, '--out', space.lake, ...args])
  async function json(...args) {
    const { stdout, error } = await sparkify(
      ...args,
      ...(args[0] === 'query' ? ['--format', 'json'] : ['--json']),
    )
    if (error) throw error
    return JSON.parse(stdout)
  }
  function upload(key, records) {
    mkdirSync(dirname(join(space.raw, key)), { recursive: true })
    writeFileSync(join(space.raw, key), jsonLines(records))
  }
  const archive = (key) => rmSync(join(space.raw, key), { recursive: true })
  await sparkify('run', space.raw, ...flags)
  return { ...space, sparkify, json, upload, archive }
}

/** Pastes the command that a message ends with into a shell. */
export function followAdvice(message) {
  const [, command] = message.match(/with: (sparkify .*)$/s)
  const env = { NODE: process.execPath, BIN }
  return start('sh', ['-c', `sparkify() { "$NODE" "$BIN" "$@"; }; ${command}`], { env }).done
}

export function rulesFile(rules) {
  const path = join(tempFolder(), 'rules.json')
  writeFileSync(path, typeof rules === 'string' ? rules : JSON.stringify(rules))
  return path
}
