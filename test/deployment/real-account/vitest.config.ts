import { defineConfig } from 'vitest/config'

// Apart from the main configuration, which replaces the AWS credentials and keeps every test on loopback.
export default defineConfig({
  test: {
    globalSetup: 'test/support/build.ts',
    include: ['test/deployment/real-account/*.live.ts'],
    testTimeout: 90 * 60_000,
    hookTimeout: 40 * 60_000,
  },
})
