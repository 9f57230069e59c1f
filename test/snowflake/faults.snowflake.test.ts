import { expect, test } from 'vitest'
import { dayOfPlays, song } from '../support/records.ts'
import { useEmulators } from '../support/snowflake/rig.ts'

const rig = useEmulators()

/** Files in which every table, and some of its row counts, differ from those of the version before. */
function version(n) {
  const plays = dayOfPlays(1).map((play) => ({ ...play, ts: play.ts - n, firstName: `Ada ${n}` }))
  return {
    'log_data/1.json': plays.slice(n % 2),
    'song_data/s.json': [song({ duration: 200 + n, artist_location: `Pier ${n}` })],
  }
}

async function change(scenario, n) {
  for (const [key, records] of Object.entries(version(n))) await scenario.upload(key, records)
  return scenario.expected()
}

/** A warehouse that holds one version, and a lake that has moved on to the next. */
async function behind() {
  const scenario = await rig.newScenario(version(1))
  await scenario.load()
  return { scenario, before: await scenario.visible(), after: await change(scenario, 2) }
}

/** Runs `interruption` once, just before the first statement that matches. */
function pauseAt(pattern, interruption) {
  let hasPaused = false
  return async (sql, send) => {
    if (!hasPaused && pattern.test(sql)) {
      hasPaused = true
      await interruption()
    }
    return send()
  }
}

/**
 * Where in a load's statements to fail. Most are repeated for each table, and trying all takes ten minutes,
 * so by default it is the first and the last of each kind.
 */
function faultyPositions(statements) {
  const kinds = statements.map((sql) => sql.split(' ')[0])
  const isWanted = (kind, i) => kinds.indexOf(kind) === i || kinds.lastIndexOf(kind) === i
  return [...kinds.keys()].filter((i) => process.env.SPARKIFY_EVERY_STATEMENT || isWanted(kinds[i], i))
}

test.each([
  ['an error before', { arrives: false, recovers: true }],
  ['an error after', { arrives: true, recovers: true }],
  ['a connection lost for good after', { arrives: true, recovers: false }],
])(
  '%s any statement shows one whole commit, and the next run ends right',
  async (_, { arrives, recovers }) => {
    let { scenario, before, after } = await behind()
    await scenario.load()
    const hit = new Set()
    for (const [round, faulty] of faultyPositions(scenario.sent).entries()) {
      before = after
      after = await change(scenario, round + 3)
      let position = 0
      let hasCommitted = false
      const failed = await scenario
        .load({}, async (sql, send) => {
          const own = position++
          const isSent = own < faulty || (own === faulty ? arrives : recovers)
          const rows = isSent && (await send())
          hasCommitted ||= isSent && sql === 'COMMIT'
          if (own === faulty) hit.add(sql.split(' ')[0])
          if (own === faulty || !isSent) throw new Error('injected')
          return rows
        })
        .catch((error) => error)
      expect(position).toBeGreaterThan(faulty)

      const where = `at ${scenario.sent[faulty]}`
      if (failed instanceof Error) expect(failed.message, where).toBe('injected')
      else expect(hasCommitted, where).toBe(true)
      expect(await scenario.visible(), where).toEqual(hasCommitted ? after : before)
      await scenario.load()
      expect(await scenario.visible(), where).toEqual(after)
      expect(await scenario.landingTables(), where).toEqual([])
    }
    expect([...hit].sort().join(' ')).toBe(
      'ALTER BEGIN COMMIT COPY CREATE DELETE DROP INSERT SELECT SHOW UPDATE',
    )
  },
)

test('a reader sees the old rows up to the COMMIT, and the new ones from it on', async () => {
  const { scenario, before, after } = await behind()
  await scenario.load({}, async (_, send) => {
    const rows = await send()
    expect(await scenario.visible()).toEqual(scenario.sent.includes('COMMIT') ? after : before)
    return rows
  })
  expect(await scenario.visible()).toEqual(after)
})

test('a load whose answer to COMMIT is lost finds that it succeeded, and is not repeated', async () => {
  const { scenario } = await behind()
  const loaded = await scenario.load({}, async (sql, send) => {
    const rows = await send()
    if (sql === 'COMMIT') throw new Error('lost')
    return rows
  })
  expect(loaded.mode).toBe('incremental')
  expect(scenario.sent.filter((sql) => sql === 'COMMIT')).toHaveLength(1)
  await scenario.verifySnowflake()
})

test.each([
  [{}, 'unchanged'],
  [{ reload: true }, 'full'],
])('repeating the step of a run with %j doubles no row', async (request, mode) => {
  const { scenario } = await behind()
  const run = await scenario.claim(request)
  await scenario.loadStep(run)
  expect((await scenario.loadStep(run)).mode).toBe(mode)
  await scenario.verifySnowflake()
})

const PAUSES = [/^SHOW/, /^CREATE/, /^COPY/, /^ALTER/, /^BEGIN/, /^DROP/]

test.each(PAUSES)('a loader that its own retry overtakes at %s succeeds too', async (pattern) => {
  const { scenario } = await behind()
  const run = await scenario.claim()
  await scenario.loadStep(
    run,
    pauseAt(pattern, () => scenario.loadStep(run)),
  )
  expect(scenario.sent.filter((sql) => sql === 'COMMIT')).toHaveLength(1)
  await scenario.verifySnowflake()
})

test('of two loaders that copy the same files at once, one copy is used', async () => {
  const { scenario } = await behind()
  const run = await scenario.claim()
  const landOneBatch = () => scenario.loadStep(run, undefined, { ...scenario.pipeline, deadline: 0 })
  expect((await scenario.loadStep(run, pauseAt(/^ALTER/, landOneBatch))).mode).toBe('incremental')
  await scenario.verifySnowflake()
})

test.each(PAUSES)('a stale loader that wakes at %s cannot undo a newer run', async (pattern) => {
  const { scenario } = await behind()
  let newest = {}
  const takeOver = async () => {
    newest = await change(scenario, 3)
    await scenario.load()
  }
  const stale = scenario.loadStep(await scenario.claim(), pauseAt(pattern, takeOver))
  await expect(stale).rejects.toThrow(/no longer holds the lake/)
  expect(await scenario.visible()).toEqual(newest)
})

test('the ledger stops a stale reload even when its files are still landed', async () => {
  const { scenario } = await behind()
  let newest = {}
  const takeOverWithoutTidying = async () => {
    newest = await change(scenario, 3)
    await scenario.load({}, (sql, send) => (sql.startsWith('DROP') ? [] : send()))
  }
  const stale = scenario.loadStep(
    await scenario.claim({ reload: true }),
    pauseAt(/^BEGIN/, takeOverWithoutTidying),
  )
  await expect(stale).rejects.toThrow(/no longer holds the lake/)
  expect(await scenario.visible()).toEqual(newest)
})

test('a loader whose transaction Snowflake aborted commits none of what it sends afterwards', async () => {
  const { scenario, before } = await behind()
  const abortBeforeUsers = async (sql, send, session) => {
    if (/^DELETE.*USERS_DIM/.test(sql)) await session.execute('ROLLBACK')
    return send()
  }
  await expect(scenario.load({}, abortBeforeUsers)).rejects.toThrow(/aborted the load/)
  expect(await scenario.visible()).toEqual(before)
})
