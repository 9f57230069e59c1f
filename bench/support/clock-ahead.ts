// Imported before the command, in each of its threads, so that it can join a simulated day.

const { now } = Date
const aheadMs = Number(process.env.CLOCK_AHEAD_MS)
Date.now = (): number => now() + aheadMs
