import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { examineDay } from '../../cli/explain/examine.ts'
import { currentCommit, readHead } from '../../shared/lake/head.ts'
import { run, workspace } from '../support/cli.ts'
import { rulesFile } from '../support/commands.ts'
import { inProcess } from '../support/in-process.ts'
import { DAY, HOUR, NOV_1 } from '../support/records.ts'
import { built } from '../support/scenario.ts'
import { eventsOn, healthyLogs, logOf, nameOf, usualOn } from '../support/traffic.ts'

// Day 32 is a Monday in December, so the names of its earlier weeks' files have another month.
const N = 32
const KEY = logOf(N)
const EVENTS = eventsOn(N, usualOn(N))
const BOT = eventsOn(N, 1500, { userId: 'crawler' })
const hourOf = ({ ts }) => Math.floor(((ts - NOV_1) % DAY) / HOUR)
const { [KEY]: _own, ...OTHERS } = healthyLogs(N + 2)

const base = await built(OTHERS, { warehouse: false })

async function explain({ lake }, n = N) {
  return examineDay(lake, await readHead(lake), await currentCommit(lake), nameOf(n))
}

/** Each version of the day's file is a commit. */
async function withDay(...versions) {
  const scenario = await base.copy()
  for (const records of versions) {
    await scenario.upload(KEY, records)
    await scenario.run()
  }
  return scenario
}

const causes = (...pairs) => pairs.map(([kind, says]) => ({ kind, message: expect.stringMatching(says) }))

test('a healthy day has its figures and no cause, and only the compared days are read', async () => {
  const scenario = await withDay(EVENTS)
  scenario.lake.calls.length = 0
  const compared = [25, 18, 11, 4]
  expect(await explain(scenario)).toMatchObject({
    ...{ events: 311, plays: 249, users: 20, emptyHours: [], busiestUserShare: 16 / 311, emptyColumns: [] },
    earlier: compared.map((n) => ({ day: nameOf(n), events: usualOn(n) })),
    files: [{ file: KEY, events: 311 }],
    commits: [{ commit: 2, before: 0, after: 311 }],
    ...{ isOver: true, findings: [], causes: [], suggestedRules: undefined },
  })
  const read = scenario.lake.calls.flatMap(({ key }) => key.match(/[\d-]{10}(?=\..*parquet)/) ?? [])
  expect(new Set(read)).toEqual(new Set([N, ...compared].map(nameOf)))
})

test('a missing file is named', async () => {
  expect(await explain(base)).toMatchObject({
    findings: [{ kind: 'missing-day' }],
    causes: causes(['missing-file', 'lacks log_data/2018/12/2018-12-03-events.json']),
  })
})

test('a file that was cut short is named, with the hours that it lacks', async () => {
  expect((await explain(await withDay(EVENTS.filter((event) => hourOf(event) < 6)))).causes).toEqual(
    causes(['short-file', `Only 78 events came in ${KEY}`], ['empty-hours', '06:00-24:00']),
  )
})

test('hours with nothing are named, though the day is in range', async () => {
  const { findings, ...explanation } = await explain(
    await withDay(EVENTS.filter((event) => hourOf(event) < 9 || hourOf(event) > 12)),
  )
  expect(findings).toEqual([])
  expect(explanation).toMatchObject({
    emptyHours: [9, 10, 11, 12],
    causes: causes(['empty-hours', '09:00-13:00']),
  })
})

test('a day in progress is not blamed for what is yet to come', async () => {
  const scenario = await withDay(EVENTS)
  await scenario.upload(logOf(N + 2), eventsOn(N + 2, 300).slice(0, 60))
  await scenario.run()
  expect(await explain(scenario, N + 2)).toMatchObject({ isOver: false, causes: [] })
})

test('a week that had an incident is not compared with', async () => {
  const scenario = await withDay(EVENTS)
  await scenario.upload(logOf(25), eventsOn(25, 20))
  await scenario.run()
  expect((await explain(scenario)).earlier.map(({ day }) => day)).toEqual([18, 11, 4].map(nameOf))
})

test('where names hold no date, files are counted, and one that was rejected whole is suspected', async () => {
  const { 'log_data/x15.json': _lost, ...files } = healthyLogs(17, (n) => `log_data/x${n}.json`)
  const scenario = await built(files, { warehouse: false })
  expect((await explain(scenario, 15)).causes).toEqual(
    causes(['missing-file', '0 events came in 0 raw files']),
  )
  await scenario.upload('log_data/x15.json', [], 'oops')
  await scenario.run()
  expect((await explain(scenario, 15)).causes[0]).toEqual(...causes(['rejections', 'x15.json']))
})

test('a correction is named with its commit, until the file is put back', async () => {
  const scenario = await withDay(
    EVENTS,
    EVENTS.filter((_, i) => i % 4 === 0),
  )
  expect((await explain(scenario)).causes[0]).toEqual(
    ...causes(['correction', `Commit 3 read ${KEY} anew.* 311 to 78`]),
  )
  await scenario.upload(KEY, EVENTS)
  await scenario.run()
  expect(await explain(scenario)).toMatchObject({ causes: [], findings: [], commitCount: 3 })
})

test('a correction of values counts as a change, and the same file again does not', async () => {
  const moved = EVENTS.map((event) => ({ ...event, location: 'Oslo' }))
  const { commits } = await explain(await withDay(EVENTS, moved, moved.toReversed()))
  expect(commits.map(({ commit }) => commit)).toEqual([3, 2])
})

test('a prune is named with its commit', async () => {
  const scenario = await withDay(EVENTS)
  await scenario.archive(KEY)
  await scenario.run({ prune: true })
  expect((await explain(scenario)).causes[0]).toEqual(
    ...causes(['prune', `Commit 3 pruned ${KEY}.* 311 to 0`]),
  )
})

test('an entry of exclude that takes most of a day is named', async () => {
  const scenario = await withDay(
    EVENTS.map((event, i) => (i % 4 ? { ...event, userAgent: 'Headless' } : event)),
  )
  await scenario.run({ rules: { events: { exclude: [{ user_agent: 'Headless' }] } } })
  expect((await explain(scenario)).causes).toEqual(causes(['excluded', '233 events']))
  await scenario.run({ rules: {} })
  expect(await explain(scenario)).toMatchObject({ causes: [], findings: [] })
})

const PRESENT = { events: { exclude: [{ user_id: 'qa' }] }, songs: { unwrap: ['song'] } }

test.for([
  ['one-user', /"crawler" has 1,500 events/, [...EVENTS, ...BOT]],
  ['rejections', /311 records rejected/, EVENTS.map((event) => ({ payload: event }))],
  ['rejections', /311 records rejected/, EVENTS.map(({ ts, ...event }) => ({ ...event, timestamp: ts }))],
  [
    'empty-column',
    /100.0% .* no song_title.*"track"/,
    EVENTS.map(({ song, ...event }) => ({ ...event, track: song, os: 'x' })),
  ],
  [
    'empty-column',
    /no user_id.*"uid"/,
    EVENTS.map(({ userId, ...event }, i) => ({ ...event, [i % 2 ? 'uid' : 'userId']: userId })),
  ],
  [
    'renamed-page',
    /249 events .* "Song Played"/,
    EVENTS.map((event) => (event.song ? { ...event, page: 'Song Played' } : event)),
  ],
])('%s is named, and the rules that are shown mend the day (%#)', async ([kind, says, records]) => {
  const scenario = await base.copy()
  await scenario.upload(KEY, records)
  await scenario.run({ rules: PRESENT })
  const { causes: found, suggestedRules: rules } = await explain(scenario)
  expect(found).toEqual(causes([kind, says]))
  expect([rules.events.exclude[0], rules.songs]).toEqual([{ user_id: 'qa' }, PRESENT.songs])
  await scenario.run({ rules })
  expect(await explain(scenario)).toMatchObject({ events: 311, plays: 249, causes: [], findings: [] })
})

test.for([
  ['one-user', [...EVENTS, ...eventsOn(N, 1500, { userId: 'u*' })]],
  ['empty-column', EVENTS.map(({ song: _song, ...event }) => ({ ...event, os: 'x' }))],
  ['empty-column', EVENTS.map(({ location: _location, ...event }) => event)],
])('%s comes with no rule where one would do harm, or none is known (%#)', async ([kind, records]) => {
  expect(await explain(await withDay(records))).toMatchObject({
    causes: [{ kind }],
    suggestedRules: undefined,
  })
})

test('the command fits one screen, its printed rule works, and the report shows the finding until then', async () => {
  const bot = BOT.map((event) => ({ ...event, userId: 'crawler\x1b[2J' }))
  const { raw, folder, lake } = workspace({ ...OTHERS, [KEY]: [...EVENTS, ...bot] })
  const sparkify = (...args) => inProcess([...args, '--out', lake])
  await run(raw, lake)
  async function report(...range) {
    await sparkify('report', '--file', join(folder, 'report.html'), ...range)
    return readFileSync(join(folder, 'report.html'), 'utf8')
  }
  const { stdout } = await sparkify('explain', nameOf(N))
  expect(stdout).toMatch(/^2018-12-03, beside earlier Mondays\n.*Events +1,811 +305 +322 +316 +310\n/s)
  expect(stdout).not.toContain('\x1b')
  expect(stdout.split('\n').length).toBeLessThan(24)
  expect(await report()).toMatch(/<title>2018-12-03: volume<.*1 finding<.*One user accounts for 82%/s)
  expect(await report('--to', nameOf(N - 1))).not.toContain('2018-12-03: volume')

  await run(raw, lake, ['--rules', rulesFile(stdout.match(/\{.*/)[0])])
  expect(JSON.parse((await sparkify('explain', nameOf(N), '--json')).stdout)).toMatchObject({
    events: 311,
    excluded: 1500,
    causes: [],
  })
  expect(await report()).toContain('No finding stands')
})
