import { defineConfig } from 'vitest/config'

/** Suites that need more than Node and its installed packages, and so stay out of `npm test`. */
const TOOL_SUITES = ['readers', 'browser', 'package', 'e2e']
const EMULATED_SNOWFLAKE = 'test/snowflake/emulated/*.test.ts'
const ICEBERG_READERS = 'test/iceberg/readers/*.test.ts'
/** Tests that try every case of something, or start many processes. `npm run test:slow` runs them. */
const SLOW_TESTS = [
  'test/**/*.slow.test.ts',
  'test/cli/{crashes,history,odd-paths,query,run,watch}.test.ts',
  'test/pipeline/{any-history,changes,clean-up,damage,interruptions}.test.ts',
  'test/{infra/glue,iceberg/healing}.test.ts',
  'test/{simulation,real-data,bench,erasure,compatibility}/*.test.ts',
]
const NEED_TOOLS = [...TOOL_SUITES.map((name) => `test/${name}/**`), EMULATED_SNOWFLAKE, ICEBERG_READERS]

export default defineConfig({
  test: {
    globalSetup: 'test/support/build.ts',
    // The default spares a core, which on a small machine is half of them.
    maxWorkers: '100%',
    // Set before any SDK is imported, so that no test looks for credentials or leaves loopback.
    env: {
      SNOWFLAKE_DISABLE_PLATFORM_DETECTION: 'true',
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_REGION: 'us-east-1',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
      CDK_DISABLE_CLI_TELEMETRY: 'true',
    },
    // Code that runs in a child process, as most of cli/ does in its tests, cannot be counted.
    coverage: {
      include: ['{shared,lambdas,infra}/**/*.ts'],
      reporter: ['text-summary', 'html'],
      reportsDirectory: '.cache/coverage',
    },
    projects: [
      suite('main', 180_000, { include: ['test/**/*.test.ts'], exclude: [...SLOW_TESTS, ...NEED_TOOLS] }),
      suite('slow', 600_000, { include: SLOW_TESTS }),
      suite('snowflake', 1_200_000, { include: [EMULATED_SNOWFLAKE], fileParallelism: false }),
      suite('iceberg', 1_200_000, { include: [ICEBERG_READERS] }),
      // Only `npm run bench` runs this, since a time on a shared machine must not decide a build.
      suite('timed', 1_200_000, { include: ['test/e2e/timed/*.timed.ts'] }),
      ...TOOL_SUITES.map((name) =>
        // One file at a time, since some rebuild dist/ while others run the command from it.
        suite(name, 1_200_000, { include: [`test/${name}/**/*.test.ts`], fileParallelism: false }),
      ),
    ],
  },
})

function suite(name, timeout, files) {
  return { extends: true, test: { name, testTimeout: timeout, hookTimeout: timeout, ...files } }
}
