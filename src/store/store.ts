import type { Clock } from '../base/clock.js';
import { Entries } from './entries.js';
import { type Allowances, type Claim, Ledger, type Refusal } from './ledger.js';
import { SampledLru } from './lru.js';
import { Parts } from './parts.js';

/** Past this share of `--memory`, a new tombstone takes the place of an old one. */
const MAX_TOMBSTONE_SHARE = 1 / 4;

export interface StoreOptions {
  readonly limitBytes: number;
  readonly allowanceOf: Allowances;
  readonly clock: Clock;
  readonly random: () => number;
}

/** The memory that entries and parts share. */
export interface Budget {
  readonly ledger: Ledger;
  readonly lru: SampledLru;
  /** Evicts until a claim fits. The ledger must not have refused it, and what it replaces must be gone. */
  makeRoom(claim: Claim): void;
  makeRoomForTombstone(bytes: number): void;
  /** Makes room for a new record, or says why it cannot. */
  reserve(claim: Claim): Refusal | undefined;
}

/** One node's RAM. It is synchronous, and knows nothing of other nodes but their names as writers. */
export class Store implements Budget {
  readonly ledger: Ledger;
  readonly lru: SampledLru;
  readonly entries: Entries;
  readonly parts: Parts;

  constructor({ limitBytes, allowanceOf, clock, random }: StoreOptions) {
    this.ledger = new Ledger(limitBytes, allowanceOf);
    this.lru = new SampledLru(random, () => [this.entries, this.parts]);
    this.entries = new Entries(this, clock);
    this.parts = new Parts(this);
  }

  makeRoom({ writer, bytes, kind }: Claim): void {
    const { ledger, lru } = this;
    const sparesMayGo = ledger.sparesMayGo && kind !== 'spare';
    const account = ledger.accountOf(writer);
    while (sparesMayGo && account.spareBytes > 0 && bytes > ledger.allowanceLeft(writer)) {
      lru.evictOne('spare', account.index);
    }
    // Under a limit that has just been lowered, one write frees only as much as it takes.
    const ceiling = Math.max(ledger.ceilingFor(kind), this.excessBytes > 0 ? this.contestedBytes : 0);
    while (this.contestedBytes + bytes > ceiling && this.giveWay(sparesMayGo));
  }

  makeRoomForTombstone(bytes: number): void {
    const { ledger, lru } = this;
    while (ledger.bytes.tombstone + bytes > ledger.capacityBytes * MAX_TOMBSTONE_SHARE)
      lru.evictOne('tombstone');
    const limit = Math.max(ledger.limitBytes, ledger.usedBytes);
    while (ledger.bytes.tombstone + bytes > ledger.reserveBytes && ledger.usedBytes + bytes > limit) {
      if (this.giveWay(ledger.sparesMayGo)) continue;
      if (ledger.bytes.tombstone === 0) return;
      lru.evictOne('tombstone');
    }
  }

  reserve(claim: Claim): Refusal | undefined {
    if (this.ledger.refusal(claim)) this.entries.sweep();
    const refusal = this.ledger.refusal(claim);
    if (!refusal) this.makeRoom(claim);
    return refusal;
  }

  /** Evicts one record towards a limit that was lowered. Returns false once no more need go, or can. */
  shrink(): boolean {
    return this.excessBytes > 0 && this.giveWay(this.ledger.sparesMayGo);
  }

  /** Returns freed memory to the OS. */
  trim(): void {
    this.entries.table.trim();
    this.parts.table.trim();
  }

  /** All that is in use, but for the tombstones that their reserve covers. */
  private get contestedBytes(): number {
    const { usedBytes, bytes, reserveBytes } = this.ledger;
    return usedBytes - Math.min(bytes.tombstone, reserveBytes);
  }

  private get excessBytes(): number {
    return this.contestedBytes - this.ledger.ceilingFor('manifest');
  }

  private giveWay(sparesMayGo: boolean): boolean {
    const { bytes, reserveBytes } = this.ledger;
    if (bytes.cache > 0) this.lru.evictOne('cache');
    else if (bytes.spare > 0 && sparesMayGo) this.lru.evictOne('spare');
    else if (bytes.tombstone > reserveBytes) this.lru.evictOne('tombstone');
    else return false;
    return true;
  }
}
