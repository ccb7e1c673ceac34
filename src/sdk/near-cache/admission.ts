/** How many misses in a row may be cached. */
const MAX_CREDIT = 2048;
/** A hit saves more time than caching this many values costs. */
const CREDIT_PER_HIT = 4;
/** The share of misses that is still cached without credit, so that the cache notices when keys are read again. */
const SAMPLED_SHARE = 1 / 16;

/**
 * Decides which misses to cache. Caching costs a copy here, and an invalidation at the key's next write, so a program
 * that does not read its keys again soon stops paying for it.
 */
export class Admission {
  private credit = MAX_CREDIT;

  recordHit(): void {
    if (this.credit < MAX_CREDIT) this.credit += CREDIT_PER_HIT;
  }

  admits(): boolean {
    if (this.credit === 0) return Math.random() < SAMPLED_SHARE;
    this.credit--;
    return true;
  }
}
