export const METRICS_NAMESPACE = 'Sparkify'

/** The metrics that the functions publish, with their units. */
export const METRIC_UNITS = {
  FilesCommitted: 'Count',
  RecordsRead: 'Count',
  RecordsRejected: 'Count',
  FindingsRaised: 'Count',
  /** Attempts to read a raw file that storage failed. */
  FilesUnread: 'Count',
  /** Raw files that were announced or listed, and had been deleted when their turn came. */
  FilesGone: 'Count',
  SongplayRows: 'Count',
  SongRows: 'Count',
  UserRows: 'Count',
  MatchRate: 'Percent',
  /** From the staging of the oldest file that a run took in, to the end of that run. */
  TimeToTables: 'Seconds',
  /** The age of the oldest work that has not reached the tables. Silent when there is none. */
  BacklogAge: 'Seconds',
  /** Since the last commit that added events. Only with `expectDataEvery`. */
  DataAge: 'Seconds',
} as const

export type MetricName = keyof typeof METRIC_UNITS
