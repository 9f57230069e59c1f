import { Duration } from 'aws-cdk-lib'
import {
  AlarmStatusWidget,
  Dashboard,
  GraphWidget,
  type IAlarm,
  type IMetric,
} from 'aws-cdk-lib/aws-cloudwatch'
import type { Construct } from 'constructs'
import type { MetricName } from '../../shared/aws/metrics.ts'
import { type Monitored, metricOf } from './metrics.ts'

export function createDashboard(scope: Construct, monitored: Monitored, alarms: IAlarm[]): Dashboard {
  const { stateMachine, normalizers } = monitored
  const total = (name: MetricName): IMetric => metricOf(monitored, name, 'Sum')
  const peak = (name: MetricName): IMetric => metricOf(monitored, name, 'Maximum')
  const queueAges = normalizers.map(({ kind, queue }) =>
    queue.metricApproximateAgeOfOldestMessage({ label: `Oldest queued upload of ${kind}` }),
  )
  const deadLetters = normalizers.map(({ kind, deadLetters: queue }) =>
    queue.metricApproximateNumberOfMessagesVisible({ label: `Dead letters of ${kind}` }),
  )
  const endedRuns = [stateMachine.metricFailed(), stateMachine.metricAborted()]
  return new Dashboard(scope, 'Dashboard', {
    defaultInterval: Duration.days(1),
    widgets: [
      [new AlarmStatusWidget({ title: 'Alarms', alarms, width: 24, height: 3 })],
      [
        graph(
          'Freshness, in seconds',
          [peak('TimeToTables'), peak('BacklogAge'), ...queueAges],
          [peak('DataAge')],
        ),
        graph('Files and runs', [total('FilesCommitted')], [stateMachine.metricSucceeded()]),
        graph('Rows', [peak('SongplayRows')], [peak('SongRows'), peak('UserRows')]),
      ],
      [
        graph(
          'Rejections and findings',
          [total('RecordsRejected'), total('FindingsRaised')],
          [total('RecordsRead')],
        ),
        graph('Match rate, in percent of plays', [peak('MatchRate')]),
        graph('Failures', [...endedRuns, total('FilesUnread'), total('FilesGone'), ...deadLetters]),
      ],
    ],
  })
}

function graph(title: string, left: IMetric[], right: IMetric[] = []): GraphWidget {
  const axis = { min: 0, showUnits: false }
  return new GraphWidget({ title, left, right, leftYAxis: axis, rightYAxis: axis, width: 8 })
}
