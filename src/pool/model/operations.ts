import { type Deferred, deferred } from '../../base/async.js';
import { MiB } from '../../base/units.js';
import { MAX_MEMBERS } from '../../protocol/limits.js';

/** A node begins a write only while it is fewer than this many writes after its oldest unfinished one. */
export const MAX_OPERATIONS_PER_MEMBER = 65_536;
/** How much a node remembers of the results of one member's modifications. */
const MAX_RESULT_BYTES_PER_MEMBER = 16 * MiB;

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
  /** Whether the key had a value before. The first release reports it reliably only for deletes. */
  readonly wasLive: boolean;
  /** What a modification returns. See `Decision`. */
  readonly result?: Uint8Array | null | undefined;
}

export interface RecordedOutcome extends WriteOutcome {
  /** Whether the member has slept since it stored its copy, so that the others may have gone on without that copy. */
  readonly hasSlept?: boolean;
}

/** The writes of one member of which this node has stored a copy, in order of arrival. */
class AppliedLog {
  private records: { readonly number: number; outcome: RecordedOutcome }[] = [];
  /** The records before this index are forgotten. */
  private first = 0;
  private resultBytes = 0;

  add(number: number, oldest: number, outcome: WriteOutcome): void {
    for (let record; (record = this.records[this.first]); this.first++) {
      // Records are not sorted, so the log can span two windows of writes.
      if (record.number >= oldest && this.records.length - this.first < 2 * MAX_OPERATIONS_PER_MEMBER) break;
      this.resultBytes -= record.outcome.result?.length ?? 0;
    }
    if (this.first >= 64 && 2 * this.first >= this.records.length)
      [this.records, this.first] = [this.records.slice(this.first), 0];
    const bytes = outcome.result?.length ?? 0;
    const fits = this.resultBytes + bytes <= MAX_RESULT_BYTES_PER_MEMBER;
    if (fits) this.resultBytes += bytes;
    this.records.push({ number, outcome: fits ? outcome : { ...outcome, result: undefined } });
  }

  noteSleep(): void {
    for (const record of this.records) record.outcome = { ...record.outcome, hasSlept: true };
  }

  /** This searches the whole log, but only a retry needs it. */
  find(number: number): RecordedOutcome | undefined {
    return this.records.findLast((record) => record.number === number)?.outcome;
  }
}

/**
 * Makes retries idempotent. Every member that stores a copy records the write's ID, so on a retry the primary, even a
 * new one, can ask whether the write was applied. Otherwise:
 *
 *     one client:  set k=1 ... (the primary dies before it answers) ..... set k=1, again
 *     another:     .......... get k → 1 ... set k=2, acknowledged ....................... get k → 1
 */
export class OperationTracker {
  /** A ring with a flag for each write from `oldest` up to `next`. */
  private readonly isUnderWay = new Uint8Array(MAX_OPERATIONS_PER_MEMBER);
  private oldest = 1;
  private next = 1;
  private advanced: Deferred<void> | undefined;
  private readonly logs = new Map<string, AppliedLog>();

  constructor(readonly boot: string) {}

  get mayBegin(): boolean {
    return this.next - this.oldest < MAX_OPERATIONS_PER_MEMBER;
  }

  async untilMayBegin(): Promise<void> {
    if (!this.mayBegin) await (this.advanced ??= deferred()).promise;
  }

  /** The caller must check `mayBegin` first, and call `end` afterwards. */
  begin(): OperationId {
    this.isUnderWay[this.next % MAX_OPERATIONS_PER_MEMBER] = 1;
    return [this.boot, this.next++, this.oldest];
  }

  end(operation: OperationId): void {
    this.isUnderWay[operation[1] % MAX_OPERATIONS_PER_MEMBER] = 0;
    while (this.oldest < this.next && !this.isUnderWay[this.oldest % MAX_OPERATIONS_PER_MEMBER])
      this.oldest++;
    if (!this.advanced || !this.mayBegin) return;
    this.advanced.resolve();
    this.advanced = undefined;
  }

  /** The outcome's result must not borrow its bytes. */
  record(operation: OperationId, outcome: WriteOutcome): void {
    this.logOf(operation[0]).add(operation[1], operation[2], outcome);
  }

  noteSleep(): void {
    for (const log of this.logs.values()) log.noteSleep();
  }

  find([boot, number]: OperationId): RecordedOutcome | undefined {
    return this.logs.get(boot)?.find(number);
  }

  private logOf(boot: string): AppliedLog {
    let log = this.logs.get(boot);
    if (!log) {
      this.logs.set(boot, (log = new AppliedLog()));
      for (const oldest of [...this.logs.keys()].slice(0, -4 * MAX_MEMBERS)) this.logs.delete(oldest);
    }
    return log;
  }
}
