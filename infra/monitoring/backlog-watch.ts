import { Duration } from 'aws-cdk-lib'
import { ScheduleExpression } from 'aws-cdk-lib/aws-scheduler'
import { LambdaInvoke } from 'aws-cdk-lib/aws-scheduler-targets'
import { Construct } from 'constructs'
import { acknowledge } from '../acknowledge.ts'
import { PipelineFunction, type Site } from '../function.ts'
import { scheduleWithRole } from '../schedule.ts'

export const WATCH_INTERVAL = Duration.minutes(15)

/** Publishes the age of the work that is waiting in the lake, and of its last events, whether or not anything runs. */
export class BacklogWatch extends Construct {
  constructor(scope: Construct, id: string, site: Site) {
    super(scope, id)
    const { lambda } = new PipelineFunction(this, 'Watch', site, {
      handler: 'watch-backlog',
      description: 'Measures how long staged files have waited',
      access: { read: ['head.json', 'commits/*'] },
      isLight: true,
    })
    scheduleWithRole(this, 'Schedule', {
      description: 'Measures the backlog',
      schedule: ScheduleExpression.rate(WATCH_INTERVAL),
      target: (role) => {
        acknowledge(role, { IAM5: "The CDK's grant to invoke a function covers its versions." })
        return new LambdaInvoke(lambda, { role, retryAttempts: 0 })
      },
    })
  }
}
