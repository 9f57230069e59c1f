import { expect, test } from 'vitest'
import { EMPTY_COMMIT } from '../../shared/lake/commit.ts'
import { addErasedUsers } from '../../shared/lake/erased-users.ts'
import { parseRules } from '../../shared/raw/rules.ts'
import { describeNewlyRead } from '../../shared/steps/plan/rereadings.ts'
import { openFixture } from '../compatibility/fixture.ts'
import { lakeOf, rulesFile } from '../support/commands.ts'
import { dayOfPlays, jsonLines, play, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const LAKE_ONLY = { warehouse: false }
const forEvents = (events) => ({ rules: parseRules({ events }) })
const renamed = (records, from, to) => records.map(({ [from]: value, ...rest }) => ({ ...rest, [to]: value }))

test('new rules reach the files that are there, say how many are gone, and are remembered', async () => {
  const scenario = await built({ 'song_data/s.json': [song()] })
  for (const day of [1, 2])
    await scenario.upload(
      `log_data/${day}.json`,
      dayOfPlays(day),
      jsonLines(renamed(dayOfPlays(day), 'song', 'track')),
    )
  await scenario.run()
  await scenario.archive('log_data/1.json')
  scenario.files.set(
    'log_data/1.json',
    dayOfPlays(1).map((each) => ({ ...each, song: null })),
  )

  expect(await scenario.run(forEvents({ keys: { song: ['song', 'track'] } }))).toMatchObject({
    files: { read: 1, unchanged: 1 },
    warnings: [expect.stringContaining('do not reach 1 of the raw files')],
  })
  await scenario.verify()
  await scenario.upload('log_data/3.json', dayOfPlays(3), jsonLines(renamed(dayOfPlays(3), 'song', 'track')))
  await scenario.normalize('log_data/3.json')
  await scenario.archive('log_data/3.json')
  expect(await scenario.run()).toMatchObject({ warnings: [] })
  await scenario.verify()
})

test('a slip keeps the earlier reading, and fails each run until the rules are mended or forced', async () => {
  const scenario = await built({ 'log_data/1.json': dayOfPlays(1) })
  await scenario.upload('log_data/2.json', dayOfPlays(2), jsonLines(renamed(dayOfPlays(2), 'ts', 'at')))
  const slip = forEvents({ keys: { ts: ['at'] } })
  for (const request of [slip, {}, { rebuild: true }]) {
    await expect(scenario.run(request)).rejects.toThrow(
      /would reject records .* 1 of the raw files.*force.*\n {2}log_data\/1.json$/s,
    )
    expect((await scenario.verify()).songplays).toHaveLength(6)
  }
  await scenario.run(forEvents({ keys: { ts: ['at', 'ts'] } }))
  await scenario.verify()

  expect(await scenario.run({ ...slip, force: true })).toMatchObject({
    rejections: 3,
    tables: { songplays: 3 },
  })
  expect(await scenario.run()).toMatchObject({ files: { read: 0 } })
})

test('rules that mend as many records as they spoil are a slip too', async () => {
  const scenario = await built(
    { 'log_data/1.json': [play(), ...renamed([play({ userId: '2' })], 'ts', 'at')] },
    LAKE_ONLY,
  )
  await expect(scenario.run(forEvents({ keys: { ts: ['at'] } }))).rejects.toThrow('would reject')
  expect((await scenario.tables()).songplays).toMatchObject([{ user_id: '1' }])
})

test.for([
  ['a key', { keys: { userId: ['uid'] } }, (records) => renamed(records, 'userId', 'uid')],
  [
    'a wrapper',
    { unwrap: ['who'] },
    (records) => records.map(({ userId, ...rest }) => ({ ...rest, who: { userId } })),
  ],
])('no change of rules brings back a user whom %s supplied', async ([, events, asSent]) => {
  const files = { 'log_data/old.json': dayOfPlays(1), 'log_data/new.json': asSent(dayOfPlays(2)) }
  const scenario = await built(files, LAKE_ONLY)
  await scenario.run(forEvents(events))
  await addErasedUsers(scenario.lake, ['2'])
  for (const request of [{}, { rules: {} }, forEvents({ keys: { userId: ['other'] } }), { rebuild: true }]) {
    await scenario.run(request)
    expect((await scenario.tables()).songplays.map((row) => row.session_id).sort()).toEqual([1, 1, 2, 2])
  }
})

test('an erasure after such a key was given up names it, and the next run removes those rows', async () => {
  const files = { 'log_data/a.json': renamed(dayOfPlays(1), 'userId', 'uid') }
  const { raw, json } = await lakeOf(
    files,
    '--rules',
    rulesFile({ events: { keys: { userId: ['userId', 'uid'] } } }),
  )
  await json('run', raw, '--rules', rulesFile({}))
  expect((await json('erase', '--user', '2')).mayRemain).toEqual([
    expect.stringMatching(/userId, uid.* 1 file must be read again/),
  ])
  expect(await json('run', raw)).toMatchObject({ records: { erased: 1 }, tables: { songplays: 2 } })
  expect(await json('erase', '--user', '2')).toMatchObject({ isVerified: true })
})

test('the run that first reads what an earlier release skipped or refused names those files', async () => {
  const { scenario } = await openFixture('format-2', LAKE_ONLY)
  await scenario.upload('log_data/_dt=2018-11-20/a.json', dayOfPlays(20))
  await scenario.upload('log_data/plain.json', dayOfPlays(21))
  expect((await scenario.run()).warnings).toEqual([
    expect.stringMatching(/1 of the raw files.*: log_data\/_dt=2018-11-20\/a.json\. /),
  ])
  expect((await scenario.run()).warnings).toEqual([])

  const before = { version: '1', readWith: 'old', read: 1, rejected: 1 }
  const after = { version: '1', readWith: 'new', read: 9, rejected: 0 }
  const described = (changed) =>
    describeNewlyRead(EMPTY_COMMIT, [{ key: 'a.csv', before, after: { ...after, ...changed } }])
  expect(described({})).toContain('a.csv')
  expect([described({ version: '2' }), described({ readWith: 'new.rules' })]).toEqual([undefined, undefined])
})
