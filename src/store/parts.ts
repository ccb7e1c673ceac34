import { asBuffer } from '../base/text.js';
import type { Mode } from '../protocol/fields.js';
import { CHUNK_BYTES } from '../protocol/limits.js';
import { avalanche, formatId, idRef, type Ref } from '../protocol/ref.js';
import type { Budget } from './budget.js';
import type { Refusal, Tier } from './ledger.js';
import type { Evictable } from './lru.js';
import { costOf } from './size-classes.js';
import type { Slot } from './slot.js';
import { RecordTable } from './table.js';

const CHUNK_KEY_BYTES = 12;
const HEAD_BYTES = 32;
const [IS_CACHE, IS_PLACED, IS_SPARE] = [2, 4, 8];

/** What is recorded in a part once all of its value has been written. */
export interface Seal {
  /** The ID of the key or block whose manifest lists it. */
  readonly owner: string;
  /** Distinguishes this value from the other values that the same key has had. */
  readonly valueId: string;
  /** Where in the value the part starts. */
  readonly offset: number;
  readonly mode: Mode;
  /** Whether the user chose this member, so that the part must not move. */
  readonly isPlaced: boolean;
  readonly isSpare: boolean;
}

export interface Part extends Seal {
  readonly id: string;
  readonly size: number;
  readonly writer: string;
  /** Its value's timestamp, or 0 until that is known. */
  readonly stamp: number;
}

const UNSEALED: Seal = {
  owner: '0',
  valueId: '0',
  offset: 0,
  mode: 'pinned',
  isPlaced: false,
  isSpare: false,
};

function chunksCost(size: number): number {
  const tail = size % CHUNK_BYTES;
  const whole = Math.floor(size / CHUNK_BYTES) * costOf(CHUNK_KEY_BYTES + CHUNK_BYTES);
  return whole + (tail > 0 ? costOf(CHUNK_KEY_BYTES + tail) : 0);
}

/** What a part of this size counts against `--memory`. */
export function partCost(size: number): number {
  return costOf(HEAD_BYTES) + chunksCost(size);
}

/**
 * The chunks of large values. A part is a run of consecutive chunks of one value, with a head record that describes
 * them. A cache part or a spare part is evicted whole, when the LRU samples its head.
 *
 * A part that is being written or read is *held*, which is a reference count. A held part is not evicted, and deleting
 * it takes effect at the last release. A new part starts out held and deleted, so it disappears unless its writer seals
 * it.
 */
export class Parts implements Evictable {
  readonly table: RecordTable;
  /** Called when a part is evicted. The callback must not use the store synchronously. */
  onEvicted: ((part: Part) => void) | undefined;
  private readonly holds = new Map<string, { count: number; deleted: boolean }>();

  constructor(private readonly budget: Budget) {
    this.table = new RecordTable(budget.ledger);
  }

  get chunkCount(): number {
    return this.table.keyedCount; // Heads have no key.
  }

  get partCount(): number {
    return this.table.count - this.table.keyedCount;
  }

  get(id: string): Part | undefined {
    const head = this.table.find(idRef(id));
    return head && this.partAt(head);
  }

  /** Creates an empty part that is held once. A spare part does not evict other spare copies. */
  create(id: string, writer: string, isSpare = false): Refusal | undefined {
    const refusal = this.budget.reserve({ writer, bytes: partCost(0), kind: isSpare ? 'spare' : 'value' });
    if (refusal) return refusal;
    this.holds.set(id, { count: 1, deleted: true });
    this.writeHead({ ...UNSEALED, id, writer, size: 0, stamp: 0 });
    return undefined;
  }

  /** Adds a chunk to a part that is not sealed yet. Only the last chunk may be short. */
  append(part: Part, value: Uint8Array, isSpare = false): Refusal | undefined {
    const { writer } = part;
    const chunk = { ...chunkRef(idRef(part.id), part.size / CHUNK_BYTES), value, stamp: 0, expiresAt: 0 };
    const slab = this.table.slabFor('pinned', chunk);
    const refusal = this.budget.reserve({ writer, bytes: slab.cost, kind: isSpare ? 'spare' : 'value' });
    if (refusal) return refusal;
    this.table.insert(slab, chunk, this.budget.ledger.accountOf(writer).index, 0);
    this.writeHead({ ...part, size: part.size + value.length });
    return undefined;
  }

  /** Completes a held part, so that it stays after its last release. */
  seal(part: Part, seal: Seal): void {
    this.holds.get(part.id)!.deleted = false;
    this.writeHead({ ...part, ...seal });
  }

  update(id: string, change: Partial<Pick<Part, 'isSpare' | 'stamp'>>): void {
    const part = this.get(id);
    if (part) this.writeHead({ ...part, ...change });
  }

  /** Whether the part exists, is sealed, and has not been deleted. */
  isKept(id: string): boolean {
    return this.table.find(idRef(id)) !== undefined && this.holds.get(id)?.deleted !== true;
  }

  /** A chunk's bytes, borrowed until the store next changes. */
  chunk(id: string, number: number): Uint8Array | undefined {
    return this.table.find(chunkRef(idRef(id), number))?.value;
  }

  /** Returns false if there is no such part, or if it is deleted. */
  hold(id: string): boolean {
    const part = this.get(id);
    const hold = this.holds.get(id) ?? { count: 0, deleted: false };
    if (!part || hold.deleted) return false;
    hold.count++;
    this.holds.set(id, hold);
    this.writeHead(part);
    return true;
  }

  release(id: string): void {
    const hold = this.holds.get(id)!;
    if (--hold.count > 0) return;
    this.holds.delete(id);
    if (hold.deleted) this.delete(id);
    else this.writeHead(this.get(id)!);
  }

  delete(id: string): void {
    const hold = this.holds.get(id);
    const head = this.table.find(idRef(id));
    if (hold) hold.deleted = true;
    else if (head) this.remove(head);
  }

  /** Yields every part, one partition at a time. With `tick`, it yields only those unused since that LRU tick. */
  *all(tick?: number): Generator<Part> {
    const { lru } = this.budget;
    for (const partition of this.table.partitions()) {
      const parts: Part[] = [];
      this.table.scan(partition, 0, (slot) => {
        const isWanted = !slot.hasKey && (tick === undefined || lru.age(slot.lastUse) >= lru.age(tick));
        if (isWanted) parts.push(this.partAt(slot));
        return true;
      });
      yield* parts.filter(({ id }) => tick === undefined || !this.holds.has(id));
    }
  }

  evict(head: Slot): void {
    this.onEvicted?.(this.partAt(head));
    this.remove(head);
  }

  private remove(head: Slot): void {
    const ref = head.toRef();
    const { size } = this.partAt(head);
    this.removeHead(head);
    // The last chunk goes first. It is likely to be last in its slab, so no record has to move into its slot.
    for (let number = Math.ceil(size / CHUNK_BYTES) - 1; number >= 0; number--) {
      this.table.remove(this.table.find(chunkRef(ref, number))!);
    }
  }

  private removeHead(head: Slot): void {
    this.chargeChunks(head, head.slab.tier, 'pinned');
    this.table.remove(head);
  }

  /** Rewrites a part's head. It goes into an evictable tier only if the part may be evicted and is not held. */
  private writeHead(part: Part): void {
    const { ledger, lru } = this.budget;
    const ref = idRef(part.id);
    const old = this.table.find(ref);
    if (old) this.removeHead(old);

    const value = Buffer.allocUnsafe(HEAD_BYTES);
    value.writeDoubleBE(part.size, 0);
    value.writeDoubleBE(part.offset, 8);
    value.writeBigUInt64BE(BigInt(part.owner), 16);
    value.writeBigUInt64BE(BigInt(part.valueId), 24);
    const contents = { ...ref, value, stamp: part.stamp, expiresAt: 0 };
    const isCache = part.mode === 'cache';
    const tier = this.holds.has(part.id) ? 'pinned' : part.isSpare && !isCache ? 'spare' : part.mode;
    const flags = (isCache ? IS_CACHE : 0) | (part.isPlaced ? IS_PLACED : 0) | (part.isSpare ? IS_SPARE : 0);
    const slab = this.table.slabFor(tier, contents);
    const head = this.table.insert(slab, contents, ledger.accountOf(part.writer).index, flags);
    lru.touch(head);
    this.chargeChunks(head, 'pinned', tier);
  }

  /** Chunks are stored in pinned slabs, so that they are never sampled, but are charged to the tier of their head. */
  private chargeChunks(head: Slot, from: Tier, to: Tier): void {
    if (from === to) return;
    const bytes = chunksCost(this.partAt(head).size);
    this.budget.ledger.charge(head.account, from, -bytes);
    this.budget.ledger.charge(head.account, to, bytes);
  }

  private partAt(head: Slot): Part {
    const value = asBuffer(head.value);
    return {
      id: formatId(head),
      size: value.readDoubleBE(0),
      offset: value.readDoubleBE(8),
      owner: value.readBigUInt64BE(16).toString(),
      valueId: value.readBigUInt64BE(24).toString(),
      stamp: head.stamp,
      mode: head.flags & IS_CACHE ? 'cache' : 'pinned',
      isPlaced: (head.flags & IS_PLACED) !== 0,
      isSpare: (head.flags & IS_SPARE) !== 0,
      writer: this.budget.ledger.accountAt(head.account).writer,
    };
  }
}

function chunkRef(part: Ref, number: number): Ref {
  const key = Buffer.allocUnsafe(CHUNK_KEY_BYTES);
  key.writeUInt32BE(part.hi, 0);
  key.writeUInt32BE(part.lo, 4);
  key.writeUInt32BE(number, 8);
  return { hi: avalanche(part.hi + number), lo: avalanche(part.lo + number), key };
}
