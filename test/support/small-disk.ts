import { spawnSync } from 'node:child_process'
import { tmpdir } from 'node:os'
import { shellWord } from '../../shared/shell.ts'
import { BIN, start } from './cli.ts'
import { tempFolder } from './temp.ts'

/** Mounts made under this are private to the command, and go with it. */
const OWN_MOUNTS = ['--map-root-user', '--mount']

export const canMount =
  spawnSync('unshare', [...OWN_MOUNTS, 'mount', '-t', 'tmpfs', 'tmpfs', tmpdir()]).status === 0

/** Moves the lake to a file system with only so much room left, runs some commands there, and moves it back. */
export function runOnSmallDisk(lake, freeKib, commands) {
  const lines = commands.map(
    (args) => `${[process.execPath, BIN, ...args].map(shellWord).join(' ')} --out "$DISK/lake"`,
  )
  const script = `
    set -e
    mount -t tmpfs tmpfs "$DISK"
    mv "$LAKE" "$DISK/lake"
    mount -o remount,size=$(($(du -sk "$DISK" | cut -f1) + ${freeKib}))k "$DISK"
    trap 'mv "$DISK/lake" "$LAKE"' EXIT
    set +e
    ${lines.join('\n')}`
  return start('unshare', [...OWN_MOUNTS, 'sh', '-c', script], { env: { DISK: tempFolder(), LAKE: lake } })
    .done
}
