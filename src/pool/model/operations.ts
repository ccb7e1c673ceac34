import { MAX_MEMBERS } from '../../protocol/limits.js';

export const MAX_OPERATIONS_PER_MEMBER = 65_536;

/** The run of the node that began a write, its number there, and the oldest that may still be retried. */
export type OperationId = [boot: string, number: number, oldest: number];

export interface Outcome {
  /** In the pool's terms: see `Stamps.toWire`. */
  readonly stamp: number;
  readonly copies: number;
  /** Whether the key had a value before. */
  readonly wasLive: boolean;
}

/** How far an operation has come at the node that began it. */
export interface Tries {
  readonly number: number;
  made: number;
  mayHaveApplied: boolean;
}

/**
 * Lets a write be sent again when its answer was lost. Every member that stores a copy notes the write, so a
 * new home can ask whether it was applied. Otherwise:
 *
 *     one client:  set k=1 ... (the home dies before it answers) ........ set k=1, again
 *     another:     .......... get k → 1 ... set k=2, acknowledged ....................... get k → 1
 */
export class Operations {
  private readonly underWay = new Set<number>();
  private begun = 0;
  private readonly applied = new Map<string, Map<number, Outcome>>();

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

  note([boot, number, oldest]: OperationId, outcome: Outcome): void {
    const outcomes = this.outcomesOf(boot).set(number, outcome);
    for (const earlier of outcomes.keys()) {
      if (earlier >= oldest && outcomes.size <= MAX_OPERATIONS_PER_MEMBER) break;
      outcomes.delete(earlier);
    }
  }

  recall([boot, number]: OperationId): Outcome | undefined {
    return this.applied.get(boot)?.get(number);
  }

  private outcomesOf(boot: string): Map<number, Outcome> {
    let outcomes = this.applied.get(boot);
    if (!outcomes) {
      this.applied.set(boot, (outcomes = new Map<number, Outcome>()));
      for (const oldest of [...this.applied.keys()].slice(0, -4 * MAX_MEMBERS)) this.applied.delete(oldest);
    }
    return outcomes;
  }
}
