import { vi } from 'vitest'

/** Generous, since a limit that is reached costs a release and one that is not costs nothing. */
export const eventually = (check, pace = {}) =>
  vi.waitFor(check, { timeout: 600_000, interval: 250, ...pace })
