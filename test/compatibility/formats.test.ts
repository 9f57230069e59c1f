import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { FORMAT } from '../../shared/lake/format.ts'
import { DAY, dayOfPlays, song } from '../support/records.ts'
import { Scenario } from '../support/scenario.ts'

// A fixture is gzipped JSON. `lake` has each key's bytes and `warehouse` the DuckDB file, in base64. `committed`
// and `waiting` have the records of the raw files in the last commit and in the inbox. `raw` has the text of
// those that are not archived. Each lake has a day cut into slices, user rollups, a duplicate and a rejection.
const FIXTURES = readdirSync(import.meta.dirname).filter((name) => name.endsWith('.json.gz'))

async function open(name) {
  const fixture = JSON.parse(gunzipSync(readFileSync(join(import.meta.dirname, name))))
  const scenario = new Scenario()
  scenario.now = fixture.writtenAt
  for (const [key, bytes] of Object.entries(fixture.lake))
    await scenario.lake.put(key, Buffer.from(bytes, 'base64'))
  for (const [key, text] of Object.entries(fixture.raw)) await scenario.raw.put(key, Buffer.from(text))
  writeFileSync(scenario.warehousePath, Buffer.from(fixture.warehouse, 'base64'))
  scenario.files = new Map(Object.entries(fixture.committed))
  return { scenario, waiting: fixture.waiting }
}

test('the current format has its fixture', () => {
  expect(FIXTURES).toContain(`format-${FORMAT}.json.gz`)
})

test.each(FIXTURES)('the lake and the warehouse of %s open whole, and can be extended', async (name) => {
  const { scenario, waiting } = await open(name)
  await scenario.verifyAgainstFreshBuild()

  for (const [key, records] of Object.entries(waiting)) scenario.files.set(key, records)
  expect(await scenario.run()).toMatchObject({
    files: { read: Object.keys(waiting).length },
    rejections: 1,
    warehouse: { mode: 'incremental' },
  })
  expect(scenario.repairs).toEqual([])
  await scenario.verifyAgainstFreshBuild()

  await scenario.upload('log_data/next.json', dayOfPlays(70))
  await scenario.upload('log_data/day-2.json', dayOfPlays(2).slice(1))
  await scenario.upload('song_data/late.json', [song({ song_id: 'LATE', title: 'Song 40' })])
  scenario.now += 30 * DAY
  for (const request of [{}, { rebuild: true }, { prune: true }]) {
    await scenario.run(request)
    await scenario.verifyAgainstFreshBuild()
  }
})
