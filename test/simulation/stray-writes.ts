import type { Lease } from '../../shared/lake/head.ts'
import type { Request } from './network.ts'

/**
 * Conditional writes to `tables/` that land after their run has lost the lease. They may spoil a file until
 * the next check, as docs/maintainers/guarantees.md states, and that is all that the simulation excuses them.
 */
export class StrayWrites {
  /** The files whose last write was one. They may repeat a key of another file. */
  readonly standing = new Set<string>()
  /** Whether any has landed since the last daily check. */
  isUnrepaired = false

  forget() {
    this.isUnrepaired = false
  }

  noteWrite(request: Request, lease: Lease | null) {
    if (request.run === lease?.run || !request.isConditional) {
      this.standing.delete(request.key)
    } else {
      this.standing.add(request.key)
      this.isUnrepaired = true
    }
  }
}
