import { MemCloudError } from '../base/errors.js';
import { MiB } from '../base/units.js';

/** Values leave this share of `--memory` to tombstones, and as much again to manifests. */
export const RESERVE_SHARE = 1 / 256;
const MAX_RESERVE_BYTES = 32 * MiB;

const MAX_ACCOUNTS = 2 ** 16;

/** How firmly a record is kept. When room is needed, the tiers give way in this order; `pinned` never does. */
export const TIERS = ['cache', 'spare', 'tombstone', 'pinned'] as const;
export type Tier = (typeof TIERS)[number];

export function perTier<T>(make: () => T): Record<Tier, T> {
  return { cache: make(), spare: make(), tombstone: make(), pinned: make() };
}

/** The writer that tombstones are booked to. It has no allowance, so a delete is never refused. */
export const NOBODY = '';

/** What one writer's values take of this node. Records name it by `index`. */
export interface Account {
  readonly index: number;
  readonly writer: string;
  usedBytes: number;
  spareBytes: number;
}

/** `BUSY`: there is room once spares may give way again. */
export type Refusal = 'OUT_OF_MEMORY' | 'QUOTA_EXCEEDED' | 'BUSY';

/** How much of this node a writer may take. Infinity leaves only the node's own limit. */
export type Allowances = (writer: string) => number;

/** A request for memory. */
export interface Claim {
  readonly writer: string;
  readonly bytes: number;
  /** A spare takes no other spare's room. A manifest may dip into the reserve. */
  readonly kind: 'value' | 'spare' | 'manifest';
  /** The record that goes if the claim is met. */
  readonly replaces?: { readonly account: number; readonly tier: Tier; readonly bytes: number } | undefined;
}

function reserveOf(limitBytes: number): number {
  return Math.min(MAX_RESERVE_BYTES, Math.floor(limitBytes * RESERVE_SHARE));
}

/** Counts the bytes in use, by tier and by writer, and says whether more fit. */
export class Ledger {
  usedBytes = 0;
  readonly bytes = perTier(() => 0);
  /** What the node offers now. It is below `capacityBytes` while the machine is short of memory. */
  limitBytes: number;
  /** What the machine had room for when last asked. It guides where large values go, and refuses nothing. */
  affordableBytes = Infinity;
  /** Told before a claim is judged, once more than this is in use. It may lower the limit, and change no record. */
  growthMark: { readonly usedBytes: number; readonly onPassed: () => void } | undefined;
  /** Off while a spare here may be the last copy of its value. */
  sparesMayGo = true;
  /** Values leave this much to tombstones, and as much again to manifests. */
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

  /** What is left of a writer's allowance; negative once that was lowered below its use. */
  allowanceLeft(writer: string): number {
    return this.allowanceOf(writer) - (this.byWriter.get(writer)?.usedBytes ?? 0);
  }

  /** The most that all records but tombstones may take, once a claim of this kind is met. */
  ceilingFor(kind: Claim['kind']): number {
    // The reserve of a large node could be all of a lowered offer.
    return this.limitBytes - (kind === 'manifest' ? 1 : 2) * reserveOf(this.limitBytes);
  }

  /** Why a claim cannot be met, even if all that may give way to it did. */
  refusal(claim: Claim): Refusal | undefined {
    if (this.growthMark && this.usedBytes > this.growthMark.usedBytes) this.growthMark.onPassed();
    const leavingSpares = this.refusalIf(claim, false);
    if (!leavingSpares || claim.kind === 'spare') return leavingSpares;
    return this.refusalIf(claim, true) ?? (this.sparesMayGo ? undefined : 'BUSY');
  }

  /** The most that a writer could add. With no writer, allowances are left out. */
  roomFor(kind: Claim['kind'], writer = NOBODY): number {
    const { pinned, spare } = this.bytes;
    const ownSpares = kind === 'spare' ? 0 : (this.byWriter.get(writer)?.spareBytes ?? 0);
    const room = this.ceilingFor(kind) - pinned - (kind === 'spare' ? spare : 0);
    return Math.max(0, Math.min(room, this.allowanceLeft(writer) + ownSpares));
  }

  /** As `roomFor`, but no more than the machine has. */
  affordableRoomFor(kind: Claim['kind'], writer = NOBODY): number {
    const staying = this.bytes.pinned + (kind === 'spare' ? this.bytes.spare : 0);
    return Math.max(0, Math.min(this.roomFor(kind, writer), this.affordableBytes - staying));
  }

  /** Whether a writer has more here than it is allowed, or the node more than it offers. */
  isOver(writer: string): boolean {
    return (
      this.allowanceLeft(writer) < 0 || this.bytes.pinned + this.bytes.spare > this.ceilingFor('manifest')
    );
  }

  get hasExcess(): boolean {
    return this.byIndex.some(({ writer, usedBytes }) => usedBytes > 0 && this.isOver(writer));
  }

  private refusalIf({ writer, bytes, kind, replaces }: Claim, sparesGo: boolean): Refusal | undefined {
    const stays = (tier: Tier): boolean => tier === 'pinned' || (tier === 'spare' && !sparesGo);
    const growth = bytes - (replaces && stays(replaces.tier) ? replaces.bytes : 0);
    const staying = this.bytes.pinned + (sparesGo ? 0 : this.bytes.spare);
    if (growth > 0 && staying + growth > this.ceilingFor(kind)) return 'OUT_OF_MEMORY';

    const account = this.accountOf(writer);
    const isRefunded = replaces?.account === account.index && !(sparesGo && replaces.tier === 'spare');
    const freed = (isRefunded ? replaces.bytes : 0) + (sparesGo ? account.spareBytes : 0);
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
