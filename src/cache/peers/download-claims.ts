/**
 * Settles which node downloads a file that several want at once. There is no arbiter, and so none to lose.
 *
 * A node takes a turn, asks all its neighbours, and downloads only after a round in which each said "none".
 * A node that is asked during its own turn holds the question until that turn is over, unless it is still
 * asking and the caller has the lower ID. Then it says "none", and its own round no longer counts:
 *
 *     B asks A    "none", as A does not want the file yet
 *     A asks B    "none", as A < B; B's round is void
 *     B asks A    held, until A has the file or has failed
 *
 * Waits lead only to a lower ID or to a download, so they form no cycle.
 */
import { deferred } from '../../base/async.js';

export interface DownloadClaim {
  state: 'asking' | 'overtaken' | 'downloading';
  readonly released: Promise<void>;
}

export class DownloadClaims {
  private readonly claims = new Map<string, DownloadClaim>();

  async during<T>(
    downloadId: string,
    state: DownloadClaim['state'],
    work: (claim: DownloadClaim) => Promise<T>,
  ): Promise<T> {
    const released = deferred();
    const claim = { state, released: released.promise };
    this.claims.set(downloadId, claim);
    try {
      return await work(claim);
    } finally {
      if (this.claims.get(downloadId) === claim) this.claims.delete(downloadId);
      released.resolve();
    }
  }

  /** A neighbour wants the same file. Gives the turn that it must wait for, if there is one. */
  contest(downloadId: string, hasLowerId: boolean): DownloadClaim | undefined {
    const claim = this.claims.get(downloadId);
    if (!claim || claim.state === 'downloading' || !hasLowerId) return claim;
    claim.state = 'overtaken';
    return undefined;
  }
}
