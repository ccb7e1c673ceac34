import { type Allocation, Ledger, type Refusal } from './ledger.js';
import { SampledLru } from './lru.js';

/** The memory budget that entries and parts share. */
export interface Budget {
  readonly ledger: Ledger;
  readonly lru: SampledLru;
  /** Evicts until an allocation fits. The ledger must have accepted it, and a record that it replaces must be gone. */
  makeRoom(allocation: Allocation): void;
  makeRoomForTombstone(bytes: number): void;
  /** Checks an allocation and makes room for it, or returns why it is refused. */
  reserve(allocation: Allocation): Refusal | undefined;
}
