import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { FolderStore } from '../../shared/storage/folder.ts'
import { run, sparkify, workspace } from '../support/cli.ts'
import { lakeOf } from '../support/commands.ts'
import { MemoryStore } from '../support/memory-store.ts'
import { withDuckDb } from '../support/read-tables.ts'
import { DAY, dayOfPlays, NOV_1, play, song } from '../support/records.ts'
import { startS3Server } from '../support/s3-server.ts'
import { FILES, hasTraces, PLANTED, tracesIn } from './traces.ts'

const { userId: THEM } = PLANTED

const anonymous = (count, fields) =>
  Array.from({ length: count }, (_, i) => play({ ts: NOV_1 + 9 * DAY + i, userId: undefined, ...fields }))

/** Erases, expects the receipt to name a place, follows the advice, and expects a second erasure to leave nothing. */
async function expectNamedThenCleared({ lake, sparkify, json }, place, follow) {
  expect((await json('erase', '--user', THEM, '--dry-run')).mayRemain).toEqual([expect.stringMatching(place)])
  expect(await json('erase', '--user', THEM)).toMatchObject({
    isVerified: false,
    mayRemain: [expect.stringMatching(place)],
  })
  const { stdout } = await sparkify('erase', '--user', THEM)
  expect(stdout).toMatch(place)
  expect(stdout).not.toContain('passed')

  await follow()
  expect(await json('erase', '--user', THEM)).toMatchObject({ isVerified: true, mayRemain: [] })
  expect(await tracesIn(new FolderStore(lake))).toEqual([])
  expect(hasTraces(join(lake, 'warehouse.duckdb'))).toBe(false)
}

test.for([
  ['of events with no user', '--event-field', { 'log_data/renamed.json': anonymous(2, { uid: THEM }) }],
  [
    "of another user's events",
    '--event-field',
    { 'log_data/invite.json': [play({ uid: `/users/${THEM}/invite` })] },
  ],
  ['of songs', '--song-field', { 'song_data/own.json': [song({ song_id: 'S7', uid: THEM })] }],
])(
  'an id in an own field %s is named, and dropping the field clears even archived files',
  async ([, flag, files]) => {
    const space = await lakeOf({ ...FILES, ...files }, flag, 'uid:text')
    space.archive(Object.keys(files)[0])
    await expectNamedThenCleared(space, /own field uid holds an id.*--drop-field uid/, () =>
      space.json('run', space.raw, '--drop-field', 'uid'),
    )
  },
)

test('a number in an own field counts as an id too, but a date in a path or part of a version does not', async () => {
  const files = {
    'log_data/2018/11/2018-11-26-events.json': [
      ...dayOfPlays(1),
      ...anonymous(1, { uid: 26, app: '1.11.2' }),
    ],
  }
  const { json } = await lakeOf(files, '--event-field', 'uid:integer', '--event-field', 'app:text')
  expect((await json('erase', '--user', '26')).mayRemain).toEqual([expect.stringContaining('own field uid')])
  expect(await json('erase', '--user', '11')).toMatchObject({ isVerified: true })
})

test("a small number in a path counts as an id if the path speaks of users, or the file is the user's", async () => {
  const { json } = await lakeOf({
    'log_data/part-8.json': dayOfPlays(1),
    'log_data/user_id=8/a.json': anonymous(1),
    'log_data/8.json': [play({ userId: '8' })],
  })
  const { mayRemain } = await json('erase', '--user', '8')
  expect(mayRemain.join().match(/(?<=The path of )\S+/g)).toEqual([
    'log_data/8.json',
    'log_data/user_id=8/a.json',
  ])
})

test("a table of the user's own in the warehouse is kept, and named", async () => {
  const space = await lakeOf(FILES)
  const inWarehouse = (sql) => withDuckDb(join(space.lake, 'warehouse.duckdb'), (query) => query(sql))
  await inWarehouse('CREATE SCHEMA mine; CREATE TABLE mine.fans AS FROM USERS_DIM')
  await expectNamedThenCleared(space, /table mine\.fans .* is not the pipeline's/, async () => {
    expect(await inWarehouse('FROM mine.fans')).toHaveLength(3)
    await inWarehouse('DROP TABLE mine.fans')
  })
})

test.for([
  [
    'the path of a raw file',
    `log_data/by-user/${THEM}.json`,
    anonymous(1),
    /path of log_data\/by-user.* holds an id/,
  ],
  [
    'a key that a finding names',
    'log_data/keyed.json',
    anonymous(50, { userId: '1', song: null, [THEM]: 1 }),
    /names a key that holds an id/,
  ],
  [
    'events that lost their user',
    'log_data/renamed.json',
    anonymous(50, { lastName: PLANTED.lastName }),
    /renamed\.json has events with no user/,
  ],
])(
  '%s is named, and once that file is forgotten a second erasure sweeps it away',
  async ([, key, records, place]) => {
    const space = await lakeOf({ ...FILES, [key]: records })
    await expectNamedThenCleared(space, place, () => {
      space.archive(key)
      return space.json('run', space.raw, '--forget', key)
    })
  },
)

test.for([
  ['versioned', [expect.stringMatching(/Old versions under s3:\/\/versioned\/lake/)]],
  ['plain', []],
])('the receipt for a lake in a %s bucket says whether old versions remain', async ([bucket, mayRemain]) => {
  const { endpoint, buckets, close } = await startS3Server()
  onTestFinished(close)
  buckets.set(bucket, new MemoryStore())
  const { raw, folder } = workspace(FILES)
  const [lake, options] = [`s3://${bucket}/lake`, { env: { AWS_ENDPOINT_URL: endpoint }, cwd: folder }]
  await run(raw, lake, [], options)
  const { stdout } = await sparkify(['erase', '--out', lake, '--user', THEM, '--json'], options)
  expect(JSON.parse(stdout)).toMatchObject({ mayRemain, isVerified: mayRemain.length === 0 })
})
