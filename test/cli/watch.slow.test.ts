import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { BIN, query, start, workspace } from '../support/cli.ts'
import { dayOfPlays, jsonLines } from '../support/records.ts'

test('--watch waits for raw files, follows their changes, and outlives a failed run', async () => {
  const { raw, lake } = workspace()
  const { child, output, done } = start(process.execPath, [
    BIN,
    'run',
    raw,
    '--out',
    lake,
    '--watch',
    '--prune',
    '--json',
  ])
  onTestFinished(() => child.kill('SIGKILL'))
  const until = (check) => vi.waitFor(check, { timeout: 90_000, interval: 100 })
  const summaries = () => output.stdout.split('\n').slice(0, -1).map(JSON.parse)
  const untilPlays = (songplays) =>
    until(() => expect(summaries().at(-1)?.tables).toMatchObject({ songplays }))
  const upload = (day) => writeFileSync(join(raw, `log_data/${day}.json`), jsonLines(dayOfPlays(day)))

  await until(() => expect(output.stderr).toMatch(/Found no raw files.*\nWatching/s))
  mkdirSync(join(raw, 'log_data'), { recursive: true })
  upload(1)
  await untilPlays(3)
  expect(await query(lake, 'SELECT count(*) AS n FROM SONGPLAYS_FACT')).toEqual([{ n: 3 }])

  const head = readFileSync(join(lake, 'head.json'))
  writeFileSync(join(lake, 'head.json'), '{"format": 99}')
  upload(2)
  await until(() => expect(output.stderr).toMatch(/error: .* is in format 99/))
  writeFileSync(join(lake, 'head.json'), head)
  upload(3)
  await untilPlays(9)

  rmSync(join(raw, 'log_data/1.json'))
  await untilPlays(6)
  child.kill('SIGINT')
  await done
  expect(summaries().map(({ files }) => files.read)).toEqual([1, 2, 0])
})
