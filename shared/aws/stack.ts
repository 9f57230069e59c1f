export const DEFAULT_STACK_NAME = 'Sparkify'

/** The stack outputs that `sparkify snowflake setup` reads. */
export const STACK_OUTPUTS = {
  lakeBucket: 'LakeBucket',
  stageRoleArn: 'SnowflakeStageRoleArn',
  loaderRoleArn: 'SnowflakeLoaderRoleArn',
} as const
