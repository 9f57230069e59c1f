import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readHead } from '../../shared/lake/head.ts'
import { lakeOf } from '../support/commands.ts'
import { dayOfPlays, play, song } from '../support/records.ts'
import { built, keysOf, Scenario } from '../support/scenario.ts'

const FILES = { 'log_data/1.json': [play({ phone: '555' })], 'song_data/s.json': [song()] }
const PHONES = 'SELECT phone FROM songplays'

test('a run that is refused leaves the settings as they were', async () => {
  const { folder, raw, sparkify, json } = await lakeOf(FILES, '--event-field', 'phone:text')
  const { settings } = await json('status')
  mkdirSync(join(folder, 'wrong'))
  const changes = ['--drop-field', 'phone', '--retention-days', '1', '--songs-layout', 'year']
  for (const refused of [
    [join(folder, 'wrong'), '--prune'],
    [raw, '--forget', 'log_data/1.json'],
  ]) {
    expect((await sparkify('run', ...refused, ...changes)).error.message).toContain('Refusing')
    expect(await json('run', raw)).toMatchObject({ commit: 1 })
    expect((await json('status')).settings).toEqual(settings)
  }
  expect(await json('query', PHONES)).toEqual([{ phone: '555' }])
})

test('so does a rebuild that a lost file stops, though it had read the raw files by then', async () => {
  const scenario = await built(
    { ...FILES, 'log_data/2.json': dayOfPlays(2) },
    { request: { eventFields: ['phone:text'] } },
  )
  const { settings } = await readHead(scenario.lake)
  await scenario.archive('log_data/2.json')
  await scenario.lake.delete((await keysOf(scenario, 'staged/')).filter((key) => key.includes('2018-11-02')))
  await expect(scenario.run({ rebuild: true, dropFields: ['phone'] })).rejects.toThrow('is missing')
  expect((await readHead(scenario.lake)).settings).toEqual(settings)
  await scenario.archive('log_data/1.json')
  await scenario.run({ forget: ['log_data/2.json'] })
  expect((await scenario.tables()).songplays).toMatchObject([{ phone: '555' }])
})

test('a lake with no commit yet remembers its settings for the first upload', async () => {
  const scenario = new Scenario({ warehouse: false })
  await scenario.run({ eventFields: ['phone:text'] })
  await scenario.upload('log_data/1.json', FILES['log_data/1.json'])
  await scenario.normalize('log_data/1.json')
  await scenario.archive('log_data/1.json')
  await scenario.run()
  expect((await scenario.tables()).songplays).toMatchObject([{ phone: '555' }])
})

test("giving a change of a field's type again changes nothing, also for archived files", async () => {
  const { raw, json, archive } = await lakeOf(FILES, '--event-field', 'phone:integer')
  const change = () => json('run', raw, '--drop-field', 'PHONE', '--event-field', 'phone:text')
  expect(await change()).toMatchObject({ commit: 2 })
  archive('log_data/1.json')
  expect(await change()).toMatchObject({ commit: 2 })
  expect(await json('query', PHONES)).toEqual([{ phone: '555' }])
})
