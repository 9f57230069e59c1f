import { expect, test } from 'vitest'
import { writeCommit } from '../../shared/lake/commits.ts'
import { standingFindings } from '../../shared/lake/findings.ts'
import { currentCommit, updateHead } from '../../shared/lake/head.ts'
import { openFixture } from '../compatibility/fixture.ts'
import { built } from '../support/scenario.ts'
import { eventsOn, healthyLogs, logOf, nameOf, usualOn } from '../support/traffic.ts'

const lakeOf = (files, options = {}) => built(files, { warehouse: false, ...options })
const brief = ({ findings }) => findings.map(({ kind, day }) => `${kind} ${day}`)
const standing = async ({ lake }) => brief(await standingFindings(lake, await currentCommit(lake)))
const withBot = (n) => [...eventsOn(n, usualOn(n)), ...eventsOn(n, 2000, { userId: 'SECRET' })]

async function arrive(scenario, n, events = eventsOn(n, usualOn(n)), key = logOf(n)) {
  await scenario.upload(key, events)
  return scenario.run()
}

test('a lost day, a bot and a short day are each raised once when over, and stand until mended', async () => {
  const scenario = await lakeOf(healthyLogs(25))
  expect(scenario.summary.findings).toEqual([])
  expect((await arrive(scenario, 26, withBot(26))).findings).toMatchObject([
    { kind: 'missing-day', day: '2018-11-26', message: expect.stringMatching(/about 3\d0 a day/) },
  ])
  const { findings } = await arrive(scenario, 27, eventsOn(27, 19))
  expect(findings).toMatchObject([{ kind: 'volume', day: '2018-11-27' }])
  expect(findings[0].message).toMatch(/has 2319 events.*One user accounts for 86%/)
  expect(JSON.stringify(await currentCommit(scenario.lake))).not.toContain('SECRET')
  expect((await arrive(scenario, 28)).findings).toMatchObject([
    { kind: 'volume', day: '2018-11-28', message: expect.stringContaining('has 19 events') },
  ])
  expect((await arrive(scenario, 29)).findings).toEqual([])
  expect((await scenario.run({ rebuild: true })).findings).toEqual([])
  expect(await standing(scenario)).toEqual([
    'volume 2018-11-28',
    'volume 2018-11-27',
    'missing-day 2018-11-26',
  ])

  await arrive(scenario, 25)
  await arrive(scenario, 27)
  expect(await standing(scenario)).toEqual(['volume 2018-11-27'])
  expect((await scenario.run({ rules: { events: { exclude: [{ user_id: 'SECRET' }] } } })).findings).toEqual(
    [],
  )
  expect(await standing(scenario)).toEqual([])
})

test.for([
  ['one slice', {}],
  ['more slices than are read', { sliceRows: 150 }],
])("a user's share is told in a day of %s, and only if it is most", async ([, limits]) => {
  const files = { ...healthyLogs(17), [logOf(14)]: withBot(14), [logOf(15)]: eventsOn(15, usualOn(15)) }
  const scenario = await lakeOf(files, { limits })
  expect(Number(scenario.summary.findings[0].message.match(/for (\d+)%/)[1])).toBeGreaterThanOrEqual(80)
  await arrive(scenario, 14, eventsOn(14, 1500))
  const { findings } = await standingFindings(scenario.lake, await currentCommit(scenario.lake))
  expect(findings).toMatchObject([{ day: nameOf(14), message: expect.not.stringContaining('One user') }])
})

test('a day in progress, strays and copies raise nothing, and a run for them reads no other day', async () => {
  const scenario = await lakeOf(healthyLogs(20))
  const strays = [-900, 21, 23, 5000].flatMap((n) => eventsOn(n, 2))
  expect((await arrive(scenario, 20, [...eventsOn(20, 300).slice(0, 30), ...strays])).findings).toEqual([])
  for (const copy of [1, 2, 3]) await scenario.upload(`log_data/copy-${copy}.json`, eventsOn(19, usualOn(19)))
  expect((await scenario.run()).findings).toEqual([])
  expect((await arrive(scenario, 20, eventsOn(20, 300).slice(30), 'log_data/rest.json')).findings).toEqual([])
  const days = scenario.lake.calls.flatMap(
    ({ key }) => String(key).match(/(?<=data\/.*songplays-)[\d-]{10}/) ?? [],
  )
  expect(new Set(days)).toEqual(new Set([nameOf(20)]))
})

test('a prune raises the day that it empties', async () => {
  const scenario = await lakeOf(healthyLogs(12))
  await scenario.archive(logOf(9))
  expect(brief(await scenario.run({ prune: true }))).toEqual(['missing-day 2018-11-10'])
})

test('a commit that has no counts shows its findings all the same, and the next raises them', async () => {
  const { [logOf(9)]: _lost, ...files } = healthyLogs(12)
  const scenario = await lakeOf(files)
  const { traffic: _traffic, eventsAddedAt: _at, ...old } = await currentCommit(scenario.lake)
  await scenario.lake.delete(scenario.lake.changed('commits/'))
  const commit = await writeCommit(scenario.lake, old)
  await updateHead(scenario.lake, (head) => (head.commit === commit ? null : { commit }))
  expect(await standing(scenario)).toEqual(['missing-day 2018-11-10'])
  expect(brief(await arrive(scenario, 12))).toEqual(['missing-day 2018-11-10'])
})

test.for(['format-1', 'format-2'])('a lake of %s gets these findings', async (name) => {
  const { scenario } = await openFixture(name, { warehouse: false })
  for (let n = 100; n < 112; n++) if (n !== 110) await scenario.upload(logOf(n), eventsOn(n, 60))
  expect(brief(await scenario.run())).toEqual([`missing-day ${nameOf(110)}`])
})
