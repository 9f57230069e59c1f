/** US East list prices in dollars, as of December 2026 and from secondary sources. */
export const PRICES = {
  s3PutOrList: 0.005 / 1000,
  s3Get: 0.0004 / 1000,
  s3GbMonth: 0.023,
  lambdaRequest: 0.2 / 1e6,
  lambdaGbSecond: 0.0000133334,
  sqsRequest: 0.4 / 1e6,
  transition: 0.025 / 1000,
  scheduledInvocation: 1 / 1e6,
  dashboardMonth: 3,
  alarmMonth: 0.1,
  /** Charged by the hour, for the hours in which the metric is published. */
  metricMonth: 0.3,
  logGb: 0.5,
  glueDpuHour: 0.44,
  firehoseGb: 0.029 + 0.018,
  /** It depends on the edition. The warehouse that setup creates, an X-Small of generation 1, uses one an hour. */
  snowflakeCredit: 3,
}

const LAMBDA_GB = 3008 / 1024
/** What the steps wait for a request, after overlapping. The measured runs use a local folder. */
const SECONDS_PER_REQUEST = 0.012
/** An assumed 15 seconds of statements, and the 60 idle ones before the warehouse suspends. */
const AWAKE_SECONDS_PER_LOAD = 75
const FIREHOSE_RECORD_GB = 5 / 2 ** 20

/** What AWS charges for. */
export interface Billable {
  /** Measured, on one thread. */
  seconds: number
  requests: number
  putsAndLists: number
  transitions: number
  /** Uploads, each of which is sent, received and deleted as a message. */
  files: number
}

export function gbSeconds({ seconds, requests }: Pick<Billable, 'seconds' | 'requests'>): number {
  return (seconds + requests * SECONDS_PER_REQUEST) * LAMBDA_GB
}

export function awsCost({
  seconds,
  requests,
  putsAndLists,
  transitions,
  files,
}: Billable): Record<string, number> {
  return {
    // No more than one invocation for each transition or upload.
    Lambda:
      gbSeconds({ seconds, requests }) * PRICES.lambdaGbSecond + (transitions + files) * PRICES.lambdaRequest,
    'S3 and SQS':
      putsAndLists * PRICES.s3PutOrList +
      (requests - putsAndLists) * PRICES.s3Get +
      3 * files * PRICES.sqsRequest,
    'Step Functions': transitions * PRICES.transition,
  }
}

export function storageCost(bytes: number): number {
  return (bytes / 2 ** 30) * PRICES.s3GbMonth
}

export function snowflakeCost(loads: number, periodHours: number): number {
  return Math.min((loads * AWAKE_SECONDS_PER_LOAD) / 3600, periodHours) * PRICES.snowflakeCredit
}

/** A floor: the smallest Spark job, 2 DPUs, for the shortest time that is billed, a minute. */
export function glueCost(runs: number): number {
  return (runs * 2 * PRICES.glueDpuHour) / 60
}

/** For delivery and conversion to Parquet alone, with each event a record. It joins nothing. */
export function firehoseCost(events: number): number {
  return events * FIREHOSE_RECORD_GB * PRICES.firehoseGb
}
