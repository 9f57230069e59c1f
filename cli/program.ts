import { createRequire } from 'node:module'
import { Command, InvalidArgumentError, Option } from 'commander'
import { DEFAULT_STACK_NAME } from '../shared/aws/stack.ts'
import { isDay } from '../shared/model/calendar.ts'
import { SONGS_LAYOUTS } from '../shared/model/tables.ts'

/** Each command's code is imported when it runs, so that `--help` loads neither DuckDB nor an SDK. */
export function createProgram(): Command {
  const program = new Command('sparkify')
    .description('Turns song and event JSON into a Parquet lake and a star-schema warehouse.')
    .version(createRequire(import.meta.url)('#package').version)
    .showHelpAfterError('Add --help for usage.')
    .exitOverride()
  addRun(program)
  addQuery(program)
  addStatus(program)
  addRejects(program)
  addReport(program)
  addGenerate(program)
  addSnowflake(program)
  return program
}

function addRun(program: Command): void {
  const run = program
    .command('run')
    .description('Bring the lake and the warehouse up to date with the raw files.')
    .argument('<raw>', 'folder or s3:// URL that holds song_data/ and log_data/')
    .addOption(lakeOption())
    .addOption(
      choice('--warehouse <kind>', 'what to load after the lake', ['duckdb', 'snowflake', 'none']).default(
        'duckdb',
      ),
    )
    .addOption(
      choice(
        '--songs-layout <layout>',
        'partition songs by year and artist (at first), or by year; remembered',
        SONGS_LAYOUTS,
      ),
    )
    .option('--prune', 'also drop the rows of raw files that are gone')
    .option('--rebuild', 'read every raw file again, and rebuild')
    .option('--from <day>', 'rebuild and reload from this UTC day', day)
    .option('--to <day>', 'up to and including this one', day)
    .option('--reload', 'refill the warehouse from the lake')
    .option('--song-prefix <folder>', 'read songs here instead of song_data/; may be repeated', repeatable)
    .option('--log-prefix <folder>', 'read logs here instead of log_data/; may be repeated', repeatable)
    .option('--retention-days <days>', 'how long superseded files are kept (default: 7)', wholeNumber)
    .addOption(
      new Option('--watch', 'keep running, and update whenever the raw files change').conflicts('strict'),
    )
    .option('--strict', 'fail while any raw file has rejected records')
    .option('--json', 'print the summary as JSON')
    .addHelpText('after', example('run raw --out lake'))
    .action(async (raw, options) => (await import('./commands/run.ts')).runCommand(raw, options))
  addSnowflakeAccess(run)
}

function addQuery(program: Command): void {
  program
    .command('query')
    .description('Run SQL on the embedded warehouse.')
    .argument('<sql>', "a query in DuckDB's SQL")
    .addOption(lakeOption())
    .addOption(formatOption())
    .addHelpText('after', example('query --out lake "SELECT LEVEL, count(*) FROM SONGPLAYS_FACT GROUP BY 1"'))
    .action(async (sql, options) => (await import('./commands/query.ts')).queryCommand(sql, options))
}

function addStatus(program: Command): void {
  program
    .command('status')
    .description('Show the last commit, the tables, what is waiting, and how far the warehouse is behind.')
    .addOption(lakeOption())
    .option('--json', 'print it as JSON')
    .addHelpText('after', example('status --out lake'))
    .action(async (options) => (await import('./commands/status.ts')).statusCommand(options))
}

function addReport(program: Command): void {
  program
    .command('report')
    .description('Write the listening report, one self-contained HTML page, and print its path.')
    .addOption(lakeOption())
    .option('--file <html>', 'where to write it', 'report.html')
    .addHelpText('after', example('report --out lake --file report.html'))
    .action(async (options) => (await import('./commands/report.ts')).reportCommand(options))
}

function addRejects(program: Command): void {
  program
    .command('rejects')
    .description('List the records that are currently rejected.')
    .addOption(lakeOption())
    .addOption(formatOption())
    .addHelpText('after', example('rejects --out lake'))
    .action(async (options) => (await import('./commands/rejects.ts')).rejectsCommand(options))
}

function addGenerate(program: Command): void {
  program
    .command('generate')
    .description('Write realistic raw data. The same options always give the same files.')
    .argument('<dir>', 'folder or s3:// URL to write song_data/ and log_data/ into')
    .option('--events <count>', 'log events', wholeNumber, 20_000)
    .option('--songs <count>', 'songs in the catalog', wholeNumber, 1000)
    .option('--users <count>', 'listeners', wholeNumber, 100)
    .option('--days <count>', 'days of logs', wholeNumber, 30)
    .option('--start <day>', 'the first UTC day', day, '2018-11-01')
    .option('--seed <number>', 'picks one of many data sets', wholeNumber, 1)
    .option('--songs-per-file <count>', 'songs in each song file', wholeNumber, 1)
    .option('--force', 'write even if there are raw files, replacing those of the same name')
    .addHelpText('after', example('generate raw --events 1000000 --songs 100000 --songs-per-file 25000'))
    .action(async (dir, options) => (await import('./commands/generate.ts')).generateCommand(dir, options))
}

function addSnowflake(program: Command): void {
  const snowflake = program.command('snowflake').description('Set up and test the Snowflake warehouse.')
  addSnowflakeAccess(snowflake.command('setup'))
    .description('Create the Snowflake objects that are missing, and print the settings to deploy with.')
    .option('--admin-role <role>', 'the role that creates them', 'ACCOUNTADMIN')
    .option(
      '--stack <name>',
      `the deployed stack, whose outputs give the next three (default: ${DEFAULT_STACK_NAME})`,
    )
    .option('--out <lake>', 's3:// URL of the lake')
    .option('--stage-role <arn>', 'the IAM role that Snowflake reads the lake with')
    .option('--loader-role <arn>', 'the IAM role that signs in by workload identity')
    .option('--save', 'also write the settings to their file')
    .addOption(
      new Option('--print', 'only print the SQL, with placeholders for what is not given').conflicts('save'),
    )
    .addHelpText('after', example('snowflake setup --user ADA --key-file ada.p8 --save'))
    .action(async (options) => (await import('./commands/snowflake-setup.ts')).setupCommand(options))
  addSnowflakeAccess(snowflake.command('check'))
    .description('Test sign-in, tables, grants, the stage and a round trip, and say what to fix.')
    .option('--out <lake>', 's3:// URL of the lake that the stage should show')
    .addHelpText('after', example('snowflake check --user ADA --key-file ada.p8'))
    .action(async (options) => (await import('./commands/snowflake-check.ts')).checkCommand(options))
}

function addSnowflakeAccess(command: Command): Command {
  return command
    .option('--snowflake <file>', 'the Snowflake settings (default: snowflake.json)')
    .option('--user <name>', 'sign in to Snowflake as this user, not as the service user')
    .option('--key-file <pem>', "that user's private key")
}

function lakeOption(): Option {
  return new Option('--out <lake>', 'folder or s3:// URL of the lake').makeOptionMandatory()
}

function formatOption(): Option {
  return choice('--format <format>', 'how to print the rows', ['table', 'json', 'csv']).default('table')
}

function choice(flags: string, description: string, choices: readonly string[]): Option {
  return new Option(flags, description).choices(choices)
}

function example(command: string): string {
  return `\nExample:\n  sparkify ${command}`
}

function day(text: string): string {
  if (isDay(text)) return text
  throw new InvalidArgumentError('Write a day like 2018-11-01.')
}

function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Write a whole number, in digits.')
}

function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value]
}
