import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { ROOT, sparkify } from '../../support/cli.ts'
import { DAY, NOV_1, play, song } from '../../support/records.ts'
import { tempFolder } from '../../support/temp.ts'
import { RawData } from '../raw-data.ts'
import { deploy, resourcesOf } from '../stack.ts'
import { removeStack } from './remove-stack.ts'

/** The first uploads may wait for the resync at minute 16, and AWS throttles those who ask often. */
const PACE = { timeout: 30 * 60_000, interval: 3000 }

test('a new stack turns uploads into the right tables', async () => {
  const stackName = `SparkifyTrial-${randomBytes(4).toString('hex')}`
  const folder = tempFolder()
  const account = { endpoint: process.env.AWS_ENDPOINT_URL, folder, cwd: folder }
  // The clone's own settings stay out of it, since they may name a bucket that is in use.
  const { context } = JSON.parse(readFileSync(join(ROOT, 'cdk.json'), 'utf8'))
  const flags = Object.entries(context).filter(([name]) => !name.startsWith('sparkify:'))
  writeFileSync(join(folder, 'cdk.json'), JSON.stringify({ context: Object.fromEntries(flags) }))

  console.log(`Deploying ${stackName}. If this is interrupted, delete that stack and its two buckets.`)
  onTestFinished(() => removeStack(account, stackName))
  const stack = await deploy(account, { stackName })
  expect(await resourcesOf(account, stackName, 'S3::Bucket')).toContain(stack.outputs.RawBucket)

  const data = new RawData(folder, stack.raw)
  await data.uploadSet()
  await data.upload('log_data/extra.json', [play({ ts: NOV_1 + 40 * DAY, song: 'Late' })])
  await data.upload('song_data/late.json', [song({ song_id: 'LATE', title: 'Late' })])
  await stack.settle(data.versions, PACE)
  const { songplays } = await data.verify(stack.lake)
  expect(songplays.length).toBeGreaterThan(1000)
  expect(songplays).toContainEqual(expect.objectContaining({ song_id: 'LATE' }))

  // Nobody has subscribed to the trial's alarms.
  const { checks } = JSON.parse((await sparkify(['doctor', '--stack', stackName, '--json'])).stdout)
  expect(checks.filter(({ status }) => status === 'failed')).toMatchObject([{ check: 'alarms' }])
})
