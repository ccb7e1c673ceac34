import { MAX_MEMBERS } from '../../protocol/limits.js';

export const MAX_OPERATIONS_PER_MEMBER = 65_536;

/**
 * Identifies a write by the boot ID of the node that began it and its number there. `oldest` is that node's oldest
 * write that may still be retried, so the receiver can forget earlier ones.
 */
export type OperationId = [boot: string, number: number, oldest: number];

export interface WriteOutcome {
  /** In its wire form. See `HybridClock.toWire`. */
  readonly stamp: number;
  /** How many copies were stored. */
  readonly copies: number;
  /** Whether the key had a value before. It is reliable only for deletes. */
  readonly wasLive: boolean;
}

/** The attempts that the originating node has made at one write. */
export interface Attempts {
  readonly operation: number;
  made: number;
  mayHaveApplied: boolean;
}

/**
 * Makes retries idempotent. Every member that stores a copy records the write's ID, so on a retry the primary, even a
 * new one, can ask whether the write was applied. Otherwise:
 *
 *     one client:  set k=1 ... (the primary dies before it answers) ..... set k=1, again
 *     another:     .......... get k → 1 ... set k=2, acknowledged ....................... get k → 1
 */
export class OperationTracker {
  private readonly underWay = new Set<number>();
  private begun = 0;
  private readonly applied = new Map<string, Map<number, WriteOutcome>>();

  constructor(private readonly boot: string) {}

  begin(): number {
    this.underWay.add(++this.begun);
    return this.begun;
  }

  end(number: number): void {
    this.underWay.delete(number);
  }

  idOf(number: number): OperationId {
    const [oldest = number] = this.underWay;
    return [this.boot, number, oldest];
  }

  record([boot, number, oldest]: OperationId, outcome: WriteOutcome): void {
    const outcomes = this.outcomesOf(boot).set(number, outcome);
    for (const earlier of outcomes.keys()) {
      if (earlier >= oldest && outcomes.size <= MAX_OPERATIONS_PER_MEMBER) break;
      outcomes.delete(earlier);
    }
  }

  find([boot, number]: OperationId): WriteOutcome | undefined {
    return this.applied.get(boot)?.get(number);
  }

  private outcomesOf(boot: string): Map<number, WriteOutcome> {
    let outcomes = this.applied.get(boot);
    if (!outcomes) {
      this.applied.set(boot, (outcomes = new Map<number, WriteOutcome>()));
      for (const oldest of [...this.applied.keys()].slice(0, -4 * MAX_MEMBERS)) this.applied.delete(oldest);
    }
    return outcomes;
  }
}
