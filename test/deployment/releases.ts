import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../support/cli.ts'

export const RELEASES = [
  { format: 1, commit: '33e9595' },
  { format: 2, commit: '5b8d756' },
]
const SOURCES = ['cli', 'infra', 'lambdas', 'shared', 'cdk.json', 'package.json', 'tsconfig.json']

/** A shallow clone, or a copy without its history, lacks them. */
export const hasRelease = (commit) => spawnSync('git', ['cat-file', '-e', commit], { cwd: ROOT }).status === 0

/** Builds a commit in `.cache/`, where it finds today's packages, unless it is there. Returns its folder. */
export function builtRelease(commit) {
  const cwd = join(ROOT, '.cache', `release-${commit}`)
  const built = join(cwd, 'built')
  if (existsSync(built)) return cwd

  const archive = execFileSync('git', ['archive', commit, ...SOURCES], { cwd: ROOT, maxBuffer: 2 ** 26 })
  rmSync(cwd, { recursive: true, force: true })
  mkdirSync(cwd, { recursive: true })
  execFileSync('tar', ['-x'], { cwd, input: archive })
  execFileSync('npm', ['run', '--silent', 'build'], { cwd, stdio: 'inherit' })
  writeFileSync(built, '')
  return cwd
}
