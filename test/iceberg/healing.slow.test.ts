import { describe, expect, test } from 'vitest'
import { collect } from '../../shared/collections.ts'
import { LeaseLostError } from '../../shared/errors.ts'
import { TABLE_NAMES } from '../../shared/tables/registry.ts'
import { DAY, dayOfPlays, pageView, song } from '../support/records.ts'
import { built } from '../support/scenario.ts'
import {
  commitFromOutside,
  commitsOf,
  entriesOf,
  hintKey,
  icebergTables,
  metadataOf,
  modelTables,
  rowsOf,
  verifyIceberg,
  versionKey,
  warningsOf,
} from './support.ts'

const FILES = { 'log_data/1.json': [1, 40].flatMap(dayOfPlays), 'song_data/s.json': [song()] }

const keysOf = async ({ lake }, prefix) => (await collect(lake.list(prefix))).map(({ key }) => key)
const isIcebergWrite = ({ method, key }) => /put|delete/.test(method) && String(key).startsWith('iceberg/')

/** A lake with two commits, of which the second replaced a day's files. */
async function corrected(request) {
  const scenario = await built(FILES, { warehouse: false, request })
  await scenario.upload('log_data/1.json', [2, 40].flatMap(dayOfPlays))
  await scenario.run()
  return scenario
}

/** Runs until the given number of Iceberg writes have been made. Answers whether that cut the run short. */
async function crashAfter(writes, { lake }, run) {
  let left = writes
  lake.hooks.before = (call) => {
    if (left < 0 || (isIcebergWrite(call) && --left < 0)) throw new Error('crashed')
  }
  await run().catch((error) => expect(error.message).toBe('crashed'))
  lake.hooks.before = null
  return left < 0
}

async function expectSnapshotsWhole({ lake }) {
  for (const table of TABLE_NAMES) {
    const metadata = await metadataOf(lake, table)
    for (const snapshot of metadata.snapshots)
      expect(await rowsOf(lake, metadata, snapshot)).toHaveLength(Number(snapshot.summary['total-records']))
  }
}

test('a crash at any write leaves each table at a whole commit, and the next run finishes with one snapshot', async () => {
  let writes = 0
  for (let hasCrashed = true; hasCrashed; writes++) {
    const scenario = await built(FILES, { warehouse: false })
    const before = await modelTables(scenario)
    await scenario.upload('log_data/1.json', [2, 40].flatMap(dayOfPlays))
    hasCrashed = await crashAfter(writes, scenario, () => scenario.run())
    const meanwhile = await icebergTables(scenario.lake)

    expect(await warningsOf(scenario)).toEqual([])
    const after = await modelTables(scenario)
    expect(await icebergTables(scenario.lake)).toEqual(after)
    for (const table of TABLE_NAMES) expect([before[table], after[table]]).toContainEqual(meanwhile[table])
    expect(commitsOf(await metadataOf(scenario.lake, 'songplays'))).toEqual([1, 2])
  }
  expect(writes).toBeGreaterThan(10)
})

test.for(['list', 'v2.metadata', 'version-hint'])(
  'a run that stalls before it writes %s cannot bring back rows that its successor removed',
  async (name) => {
    const scenario = await built(FILES, { warehouse: false })
    scenario.lake.hooks.before = async ({ method, key }) => {
      if (method !== 'put' || !key.startsWith(`iceberg/activity/metadata/${name}`)) return
      scenario.lake.hooks.before = null
      await scenario.upload('log_data/views.json', [])
      await scenario.run()
    }
    await scenario.upload('log_data/views.json', [pageView()])
    await expect(scenario.run()).rejects.toThrow(LeaseLostError)
    await verifyIceberg(scenario)
  },
)

test("an outside writer's commit is reported once and superseded, and its files are left alone", async () => {
  const scenario = await corrected()
  const theirs = [
    await commitFromOutside(scenario.lake, 'songplays'),
    'iceberg/songplays/metadata/snap-1.avro',
  ]
  await scenario.lake.put(theirs[1], Buffer.from('theirs'))
  expect(await warningsOf(scenario)).toEqual([expect.stringContaining(`songplays (${theirs[0]})`)])
  await verifyIceberg(scenario)
  expect(commitsOf(await metadataOf(scenario.lake, 'songplays'))).toEqual([1, 2])

  scenario.now += 2 * DAY
  expect(await warningsOf(scenario)).toEqual([])
  expect(await keysOf(scenario, 'iceberg/')).toEqual(expect.arrayContaining(theirs))
  expect(await keysOf(scenario, 'iceberg/')).not.toContain(versionKey('songplays', 2))
})

test("someone else's table under the same name is never touched, and ours follows once it is gone", async () => {
  const scenario = await built({}, { warehouse: false })
  const theirs = [versionKey('users', 1), hintKey('users')]
  for (const key of theirs) await scenario.lake.put(key, Buffer.from('1'))
  await scenario.upload('log_data/1.json', dayOfPlays(1))
  for (const forget of [false, true]) {
    expect(await warningsOf(scenario, { forget })).toEqual([
      expect.stringMatching(/users holds an Iceberg table/),
    ])
    expect(scenario.lake.changed('iceberg/users/')).toEqual([])
    scenario.now += 10 * DAY
  }
  await scenario.lake.delete(theirs)
  expect(await warningsOf(scenario)).toEqual([])
  await verifyIceberg(scenario)
})

test.for([
  ['the whole folder', /./, {}],
  ['every hint', /hint/, {}],
  ['every version', /json$/, {}],
  ['every manifest', /manifest-/, { rebuild: true }],
  ['every manifest list', /list-/, { rebuild: true }],
])('the loss of %s is put right', async ([, pattern, request]) => {
  const scenario = await corrected()
  await scenario.lake.delete((await keysOf(scenario, 'iceberg/')).filter((key) => pattern.test(key)))
  await scenario.run(request)
  await verifyIceberg(scenario)
  await expectSnapshotsWhole(scenario)
})

describe('clean-up', () => {
  test.for([
    ['an idle table', 8 * DAY, {}],
    ['a shortened retention', 2 * DAY, { retentionDays: 1 }],
  ])('expires the snapshots of %s before their files go', async ([, wait, request]) => {
    const scenario = await corrected()
    scenario.now += wait
    await scenario.run(request)
    expect(commitsOf(await metadataOf(scenario.lake, 'songplays'))).toEqual([2])
    expect((await keysOf(scenario, 'data/')).filter((key) => key.includes('songplays-2018-11-01'))).toEqual(
      [],
    )
    await expectSnapshotsWhole(scenario)
  })

  test('spares the files of snapshots that could not be replaced or expired, while the run goes on', async () => {
    const scenario = await corrected()
    scenario.lake.hooks.before = (call) => isIcebergWrite(call) && Promise.reject(new Error('denied'))
    for (const day of [3, 4, 5]) {
      await scenario.upload('log_data/1.json', dayOfPlays(day))
      scenario.now += 8 * DAY
      await expect(scenario.run()).rejects.toThrow('denied')
      await scenario.verify()
    }
    expect(await keysOf(scenario, 'commits/')).toHaveLength(2)
    await expectSnapshotsWhole(scenario)
    scenario.lake.hooks.before = null
    await scenario.run()
    await verifyIceberg(scenario)
  })
})

test('forgetting leaves nothing but the current files in one snapshot, wherever it was interrupted', async () => {
  let writes = 0
  for (let hasCrashed = true; hasCrashed; writes += 3) {
    const scenario = await corrected()
    await commitFromOutside(scenario.lake, 'users')
    const forget = () => warningsOf(scenario, { forget: true })
    hasCrashed = await crashAfter(writes, scenario, forget)
    await forget()
    await verifyIceberg(scenario)
    for (const table of TABLE_NAMES) {
      const metadata = await metadataOf(scenario.lake, table)
      const entries = await entriesOf(scenario.lake, metadata)
      expect(commitsOf(metadata)).toEqual([2])
      expect(entries.filter(({ status }) => status !== 1)).toEqual([])
      // The hint, a version, a list, and manifests that here have one entry each.
      expect(await keysOf(scenario, `iceberg/${table}/`)).toHaveLength(3 + entries.length)
    }
  }
  expect(writes).toBeGreaterThan(30)
})

test("forgetting names another writer's data files, and leaves them", async () => {
  const scenario = await corrected()
  await scenario.lake.put('iceberg/users/data/copy.parquet', Buffer.from('rows'))
  expect(await warningsOf(scenario, { forget: true })).toEqual([
    expect.stringContaining('iceberg/users/data/'),
  ])
  expect(await keysOf(scenario, 'iceberg/users/data/')).toHaveLength(1)
})
