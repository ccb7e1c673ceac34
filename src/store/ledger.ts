import { MemCloudError } from '../base/errors.js';
import { MiB } from '../base/units.js';

/** This share of `--memory` is reserved for tombstones, and the same share again for manifests. */
export const RESERVE_SHARE = 1 / 256;
const MAX_RESERVE_BYTES = 32 * MiB;

const MAX_ACCOUNTS = 2 ** 16;

/** The eviction tiers, in the order in which they are evicted. `pinned` records are never evicted. */
export const TIERS = ['cache', 'spare', 'tombstone', 'pinned'] as const;
export type Tier = (typeof TIERS)[number];

export function perTier<T>(make: () => T): Record<Tier, T> {
  return { cache: make(), spare: make(), tombstone: make(), pinned: make() };
}

/** The writer that tombstones are charged to. It has no allowance, so a delete is never refused. */
export const NOBODY = '';

/** How much of this node one writer's values take. Records refer to it by `index`. */
export interface Account {
  readonly index: number;
  readonly writer: string;
  usedBytes: number;
  spareBytes: number;
}

/** Why the store refuses a write. `BUSY` means that it would fit once spare copies may be evicted again. */
export type Refusal = 'OUT_OF_MEMORY' | 'QUOTA_EXCEEDED' | 'BUSY';

/** Returns a writer's allowance: how much of this node its values may take. It may be Infinity. */
export type Allowances = (writer: string) => number;

export interface Allocation {
  readonly writer: string;
  readonly bytes: number;
  /** A spare copy never evicts another spare copy. A manifest may use the manifests' reserve. */
  readonly kind: 'value' | 'spare' | 'manifest';
  /** The record that is removed if the allocation succeeds. */
  readonly replaces?: { readonly account: number; readonly tier: Tier; readonly bytes: number } | undefined;
}

function reserveOf(limitBytes: number): number {
  return Math.min(MAX_RESERVE_BYTES, Math.floor(limitBytes * RESERVE_SHARE));
}

/** Counts the bytes in use, by tier and by writer, and says whether more fit. */
export class Ledger {
  usedBytes = 0;
  readonly bytes = perTier(() => 0);
  /** The current limit. It is below `capacityBytes`, which is `--memory`, while the machine is short of memory. */
  limitBytes: number;
  /** What the machine's free RAM could hold at the last reading. It guides placement, and is not a limit. */
  affordableBytes = Infinity;
  /**
   * Once more than `usedBytes` is in use, `onPassed` is called before each allocation is checked. It may lower the
   * limit, but must not change any record.
   */
  growthMark: { readonly usedBytes: number; readonly onPassed: () => void } | undefined;
  /** False from a view change until repair has synced, because a spare copy may then be the last copy of its value. */
  mayEvictSpares = true;
  /** The size of the reserve for tombstones, and of that for manifests. */
  readonly reserveBytes: number;
  private readonly byIndex: Account[] = [];
  private readonly byWriter = new Map<string, Account>();

  constructor(
    readonly capacityBytes: number,
    private readonly allowances: Allowances,
  ) {
    this.limitBytes = capacityBytes;
    this.reserveBytes = reserveOf(capacityBytes);
  }

  get isUnderPressure(): boolean {
    return this.limitBytes < this.capacityBytes;
  }

  allowanceOf(writer: string): number {
    return writer === NOBODY ? Infinity : this.allowances(writer);
  }

  accountOf(writer: string): Account {
    return this.byWriter.get(writer) ?? this.open(writer);
  }

  accountAt(index: number): Account {
    return this.byIndex[index]!;
  }

  /** A negative amount is a refund. */
  charge(accountIndex: number, tier: Tier, bytes: number): void {
    const account = this.accountAt(accountIndex);
    this.usedBytes += bytes;
    this.bytes[tier] += bytes;
    account.usedBytes += bytes;
    if (tier === 'spare') account.spareBytes += bytes;
  }

  /** What is left of a writer's allowance. It is negative if the allowance was lowered below what the writer uses. */
  allowanceLeft(writer: string): number {
    return this.allowanceOf(writer) - (this.byWriter.get(writer)?.usedBytes ?? 0);
  }

  /** The most that all records other than tombstones may take after an allocation of this kind. */
  ceilingFor(kind: Allocation['kind']): number {
    // The reserve follows the current limit, since that of a large `--memory` could exceed a lowered limit.
    return this.limitBytes - (kind === 'manifest' ? 1 : 2) * reserveOf(this.limitBytes);
  }

  /** Returns why an allocation would not fit even after all permitted evictions, or undefined if it would. */
  refusal(allocation: Allocation): Refusal | undefined {
    if (this.growthMark && this.usedBytes > this.growthMark.usedBytes) this.growthMark.onPassed();
    const keepingSpares = this.refusalIf(allocation, false);
    if (!keepingSpares || allocation.kind === 'spare') return keepingSpares;
    return this.refusalIf(allocation, true) ?? (this.mayEvictSpares ? undefined : 'BUSY');
  }

  /** How much a writer could add, counting what may be evicted as free. With no writer, allowances are ignored. */
  roomFor(kind: Allocation['kind'], writer = NOBODY): number {
    const { pinned, spare } = this.bytes;
    const ownSpares = kind === 'spare' ? 0 : (this.byWriter.get(writer)?.spareBytes ?? 0);
    const room = this.ceilingFor(kind) - pinned - (kind === 'spare' ? spare : 0);
    return Math.max(0, Math.min(room, this.allowanceLeft(writer) + ownSpares));
  }

  /** Like `roomFor`, but also limited by the machine's free RAM. */
  affordableRoomFor(kind: Allocation['kind'], writer = NOBODY): number {
    const staying = this.bytes.pinned + (kind === 'spare' ? this.bytes.spare : 0);
    return Math.max(0, Math.min(this.roomFor(kind, writer), this.affordableBytes - staying));
  }

  /** Whether a writer is over its allowance, or the whole node is over its current limit. */
  isOver(writer: string): boolean {
    return (
      this.allowanceLeft(writer) < 0 || this.bytes.pinned + this.bytes.spare > this.ceilingFor('manifest')
    );
  }

  get hasExcess(): boolean {
    return this.byIndex.some(({ writer, usedBytes }) => usedBytes > 0 && this.isOver(writer));
  }

  private refusalIf(
    { writer, bytes, kind, replaces }: Allocation,
    evictsSpares: boolean,
  ): Refusal | undefined {
    const stays = (tier: Tier): boolean => tier === 'pinned' || (tier === 'spare' && !evictsSpares);
    const growth = bytes - (replaces && stays(replaces.tier) ? replaces.bytes : 0);
    const staying = this.bytes.pinned + (evictsSpares ? 0 : this.bytes.spare);
    if (growth > 0 && staying + growth > this.ceilingFor(kind)) return 'OUT_OF_MEMORY';

    const account = this.accountOf(writer);
    const isRefunded = replaces?.account === account.index && !(evictsSpares && replaces.tier === 'spare');
    const freed = (isRefunded ? replaces.bytes : 0) + (evictsSpares ? account.spareBytes : 0);
    return bytes - freed > this.allowanceLeft(writer) ? 'QUOTA_EXCEEDED' : undefined;
  }

  private open(writer: string): Account {
    const isFull = this.byIndex.length === MAX_ACCOUNTS;
    const index = isFull ? this.byIndex.findIndex((account) => account.usedBytes === 0) : this.byIndex.length;
    if (index < 0) throw new MemCloudError('OVERLOADED', `This node holds data of ${MAX_ACCOUNTS} writers.`);
    if (isFull) this.byWriter.delete(this.accountAt(index).writer);
    const account = { index, writer, usedBytes: 0, spareBytes: 0 };
    this.byIndex[index] = account;
    this.byWriter.set(writer, account);
    return account;
  }
}
