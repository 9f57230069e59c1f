import { expect, test } from 'vitest'
import { parseRules } from '../../shared/raw/rules.ts'
import { lakeOf, rulesFile } from '../support/commands.ts'
import { DAY, dayOfPlays, NOV_1, pageView, play } from '../support/records.ts'
import { built } from '../support/scenario.ts'

const excluding = (...exclude) => ({ rules: parseRules({ events: { exclude } }) })

const EVENTS = [
  play({ itemInSession: 0, userId: 'QA-1', userAgent: 'HeadlessChrome', isTest: true }),
  play({ itemInSession: 1, userId: 'aqa-1', level: 'paid', userAgent: 'a HEADLESS one' }),
  play({ itemInSession: 2, userId: '', song: '(a+)+$ 100%_', userAgent: null, ts: NOV_1 + DAY }),
  pageView({ itemInSession: 3, userId: 'Zoë', status: 404, song: null }),
]

test.for([
  [[{ user_id: 'qa-*' }], [0]],
  [
    [{ user_id: '*a-1' }, { user_id: 'ZOË' }],
    [0, 1, 3],
  ],
  [[{ user_id: '*' }], [0, 1, 3]],
  [[{ user_id: 'qa' }, { user_id: 'qa-1*1' }, { user_id: '.*' }, { song_title: '_%' }], []],
  [[{ user_agent: '*headless*', level: 'free' }], [0]],
  [[{ song_title: '(a+)+$*%_' }], [2]],
  [[{ page: 'nextsong' }], [0, 1, 2]],
  [[{ status: 404 }], [3]],
  [[{ start_time: '2018-11-02T*' }], [2]],
  [[{ is_test: true }], [0]],
])('%j leaves out the events %j', async ([entries, gone]) => {
  const request = { ...excluding(...entries), eventFields: ['isTest:boolean'] }
  const scenario = await built({ 'log_data/a.json': EVENTS }, { warehouse: false, request })
  const { songplays, activity } = await scenario.tables()
  expect([...songplays, ...activity].map((row) => row.item_in_session).sort()).toEqual(
    [0, 1, 2, 3].filter((n) => !gone.includes(n)),
  )
  expect(scenario.summary).toMatchObject({ excluded: gone.length, records: { accepted: 4 } })
})

test('it needs no raw file either way, reaches every table, and moves no id', async () => {
  const scenario = await built({ 'log_data/1.json': dayOfPlays(1), 'log_data/40.json': dayOfPlays(40) })
  const before = await scenario.tables()
  for (const key of scenario.files.keys()) await scenario.archive(key)
  scenario.exclude = [{ user_id: '2' }]
  expect(await scenario.run(excluding(...scenario.exclude))).toMatchObject({
    excluded: 2,
    tables: { users: 1, time: 4 },
  })
  expect(before.songplays).toEqual(expect.arrayContaining((await scenario.verify()).songplays))
  expect(await scenario.run()).toMatchObject({ commit: 2, excluded: 2 })

  scenario.exclude = []
  expect(await scenario.run({ rules: {} })).toMatchObject({ excluded: 0 })
  expect(await scenario.verify()).toEqual(before)
})

test('it goes by the event that its copies make together', async () => {
  const files = {
    'log_data/a.json': [play({ userAgent: 'Bot' })],
    'log_data/b.json': [play({ userAgent: null })],
  }
  const { summary } = await built(files, { warehouse: false, request: excluding({ user_agent: 'bot' }) })
  expect(summary).toMatchObject({ excluded: 1, tables: { songplays: 0, users: 0 } })
})

test('an entry may not name an id, a result of matching or a field that is gone', async () => {
  const request = { ...excluding({ device: 'tv' }), eventFields: ['device:text'] }
  const scenario = await built({ 'log_data/1.json': dayOfPlays(1) }, { warehouse: false, request })
  const refused = ['songplay_id', 'song_id', 'match_type', 'userId', 'constructor'].map((column) =>
    excluding({ level: 'x' }, { [column]: '1' }),
  )
  for (const each of [...refused, { dropFields: ['device'] }]) {
    await expect(scenario.run(each)).rejects.toMatchObject({
      name: 'UsageError',
      message: expect.stringMatching(/events\.exclude\[\d\]/),
    })
    expect(scenario.lake.changed('')).toEqual([])
  }
})

test('erasure reaches an excluded user, and names the rules that hold the id', async () => {
  const rules = rulesFile({ events: { exclude: [{ user_id: 'bot-7' }] } })
  const { raw, json, archive } = await lakeOf(
    { 'log_data/a.json': dayOfPlays(1), 'log_data/b.json': [play({ userId: 'bot-7' })] },
    '--rules',
    rules,
  )
  archive('log_data/b.json')
  expect(await json('erase', '--user', 'bot-7')).toMatchObject({
    users: { found: ['bot-7'] },
    records: 1,
    mayRemain: [expect.stringContaining('The rules hold an id')],
  })
  expect(await json('run', raw, '--rules', rulesFile({}))).toMatchObject({
    excluded: 0,
    tables: { songplays: 3 },
  })
  expect(await json('erase', '--user', 'bot-7')).toMatchObject({ isVerified: true })
})
