/**
 * Decides which node downloads a file that several want at once. There is no coordinator, so none can fail.
 *
 * A node claims the download, asks all its peers, and downloads only after a round in which each replied "none".
 * A node that is asked while it has a claim delays its reply until the claim is released. The exception is a node
 * that is still asking, when the caller has the lower ID. It replies "none" and discards its own round:
 *
 *     B asks A    "none", as A does not want the file yet
 *     A asks B    "none", as A < B; B discards its round
 *     B asks A    delayed until A has the file or has failed
 *
 * A node waits only for a lower ID or for a download in progress, so the waits cannot form a cycle.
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

  /** Called when a peer wants the same file. Returns the claim that the peer must wait for, if there is one. */
  contest(downloadId: string, hasLowerId: boolean): DownloadClaim | undefined {
    const claim = this.claims.get(downloadId);
    if (!claim || claim.state === 'downloading' || !hasLowerId) return claim;
    claim.state = 'overtaken';
    return undefined;
  }
}
