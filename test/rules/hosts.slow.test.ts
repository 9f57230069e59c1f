import { expect, test } from 'vitest'
import { projectStack, synthesize } from '../infra/synthesize.ts'
import { Cloud } from '../lambdas/cloud.ts'
import { fingerprints } from '../support/cli.ts'
import { lakeOf, rulesFile } from '../support/commands.ts'
import { readTables } from '../support/read-tables.ts'
import { DAY, dayOfPlays, NOV_1, play, song } from '../support/records.ts'

const playsOf = (day) =>
  Array.from({ length: 60 }, (_, i) =>
    play({ ts: NOV_1 + day * DAY + 1001 * i, userId: `${i % 7}`, song: `Song ${i % 9}` }),
  )
const RENAMED = {
  'song_data/s.json': [song()],
  'log_data/1.json': playsOf(0),
  'log_data/2.json': playsOf(1).map(({ song: track, ...rest }) => ({ ...rest, track })),
}
const MENDING = { events: { keys: { song: ['song', 'track'] } } }
const UNNAMED = 'SELECT count(*) AS n FROM songplays WHERE song_title IS NULL'

test('after a rename, saving what the run printed and running again gives the right tables', async () => {
  const { raw, sparkify, json, upload } = await lakeOf({ ...RENAMED, 'log_data/2.json': [] })
  upload('log_data/2.json', RENAMED['log_data/2.json'])
  const { stderr } = await sparkify('run', raw)
  expect(stderr).not.toContain('--event-field')
  expect(await json('query', UNNAMED)).toEqual([{ n: 60 }])
  expect((await json('run', raw, '--dry-run')).suggestedRules).toEqual(MENDING)

  const summary = await json('run', raw, '--rules', rulesFile(stderr.match(/^\{$.*^\}$/ms)[0]))
  expect(summary).not.toHaveProperty('suggestedRules')
  expect(await json('query', UNNAMED)).toEqual([{ n: 0 }])
  expect(await json('status')).toMatchObject({ findings: [], excluded: 0, settings: { rules: MENDING } })
})

test('a dry run tries rules on a sample, before and after, and writes nothing', async () => {
  const { raw, lake, sparkify, json } = await lakeOf(RENAMED)
  const before = fingerprints(lake)
  const flags = ['--dry-run', '--rules', rulesFile({ events: { keys: { ts: ['at'] } } })]
  expect((await json('run', raw, ...flags)).trial).toMatchObject({
    before: { accepted: 121, rejected: 0, plays: 120 },
    after: { accepted: 1, rejected: 120, plays: 0 },
  })
  expect((await sparkify('run', raw, ...flags)).stdout).toMatch(/Accepted +121 -> 1\nRejected +0 -> 120/)
  expect(fingerprints(lake)).toEqual(before)
})

test.for([
  ['{"events": {"unwarp": []}}', /rules\.json.*events\.unwarp/],
  ['{"events": {"exclude": [{}]}}', /events\.exclude\[0\]/],
  ['{"events": ', /rules\.json.*JSON/],
])('the rules %s are refused before anything changes', async ([text, problem]) => {
  const { raw, lake, sparkify } = await lakeOf(RENAMED, '--warehouse', 'none')
  const before = fingerprints(lake)
  const refusal = { name: 'UsageError', message: expect.stringMatching(problem) }
  expect((await sparkify('run', raw, '--rules', rulesFile(text))).error).toMatchObject(refusal)
  expect(fingerprints(lake)).toEqual(before)
  expect(() => projectStack({ rules: rulesFile(text) })).toThrow(problem)
})

test("a deployment's rules may be far larger than a function's environment, and stay text on the way", async () => {
  // biome-ignore lint/suspicious/noTemplateCurlyInString: CloudFormation and Step Functions have such placeholders
  const odd = ['$.run', 'States.Format', "it's \\ ${x} {{resolve:ssm:x}}"]
  const bots = [...odd, ...Array.from({ length: 2000 }, (_, i) => `robot-${i}`)]
  const rules = { events: { ...MENDING.events, exclude: bots.map((user_id) => ({ user_id })) } }
  const cloud = new Cloud(synthesize(projectStack({ rules: rulesFile(rules) })))
  for (const [key, records] of Object.entries(RENAMED)) await cloud.put(key, records)
  // As the resync that follows a deployment does, which brings the rules to the lake.
  await cloud.execute({})
  await cloud.upload(
    'log_data/bots.json',
    [...odd, 'robot-1999'].map((userId) => play({ userId })),
  )
  expect((await cloud.runNext()).output).toMatchObject({ excluded: 4, findings: [] })
  const { songplays } = await readTables(cloud.lake)
  expect(songplays.filter((row) => row.song_title)).toHaveLength(120)
  expect(cloud.output).not.toContain('robot-')

  const tooMany = Array.from({ length: 20_000 }, (_, i) => ({ user_id: `robot-${i}` }))
  expect(() => projectStack({ rules: rulesFile({ events: { exclude: tooMany } }) })).toThrow(
    'sparkify run --rules',
  )
})

test('an execution fails on a slip and names the file, and force accepts it', async () => {
  const cloud = new Cloud(synthesize(projectStack()))
  await cloud.put('log_data/1.json', dayOfPlays(1))
  await cloud.execute({})
  const { definition } = synthesize(projectStack({ rules: rulesFile({ events: { keys: { ts: ['at'] } } }) }))
  expect(await cloud.execute({}, 'slip', definition)).toMatchObject({
    status: 'FAILED',
    cause: expect.stringContaining('log_data/1.json'),
  })
  expect(cloud.pending).toEqual([])
  await cloud.verify()
  expect((await cloud.execute({ force: true }, 'forced', definition)).output).toMatchObject({ rejections: 3 })
})
