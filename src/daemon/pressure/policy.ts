/** Decides how much memory a node offers to the pool, from how much is available on its machine and in its cgroups. */
import { GiB, MiB, SECOND } from '../../base/units.js';
import type { MemoryDomain } from '../../platform/memory-sensor.js';
import { MIN_MEMORY_BYTES } from '../config/settings.js';

/** The margin is the memory that the node leaves available: this share of the machine, or of a cgroup's limit. */
const MARGIN_SHARE = 1 / 16;
const MIN_MARGIN_BYTES = 64 * MiB;
const MAX_MARGIN_BYTES = 1 * GiB;
/** In a small cgroup, this cap overrides the minimum margin. */
const MAX_MARGIN_SHARE = 1 / 4;
/** When a node lowers its offer, it frees this many margins more than it must. */
const SLACK_MARGINS = 1 / 4;
/** The smallest step, in margins, by which a lowered offer rises. */
const RAISE_MARGINS = 1 / 2;
/** The full offer is restored once the headroom is this many margins. */
const RESTORE_MARGINS = 1;
/** How long memory must stay available before the offer rises. */
export const PRESSURE_SETTLE_MS = 5 * SECOND;
export const PRESSURE_POLL_MS = 2 * SECOND;
/** When the headroom is below this many margins, available memory is polled more often. */
const NEAR_MARGINS = 2;
const NEAR_POLL_MS = 750;
/** The polling interval when, in addition, other programs took MIN_STEP_BYTES since the last poll. */
const FALLING_POLL_MS = 100;
/** Available memory is also read whenever the store has grown by this share of the headroom. */
const STEP_SHARE = 1 / 8;
const MIN_STEP_BYTES = 1 * MiB;
const MAX_STEP_BYTES = 64 * MiB;

export interface Headroom {
  readonly scope: MemoryDomain;
  readonly marginBytes: number;
  /** What is available beyond the margin. Negative when memory is short. */
  readonly bytes: number;
}

export interface Offer {
  readonly limitBytes: number;
  /** The time since which every reading has allowed a higher offer. */
  readonly easedAtMs?: number;
}

export interface PressureReading {
  readonly capacityBytes: number;
  readonly heldBytes: number;
  readonly headroom: Headroom;
  readonly nowMs: number;
}

/** Returns the headroom of the scope (the machine or a cgroup) that has the least. */
export function tightest(scopes: readonly MemoryDomain[]): Headroom | undefined {
  return scopes
    .map((scope) => {
      const marginBytes = marginOf(scope.totalBytes);
      return { scope, marginBytes, bytes: scope.availableBytes - marginBytes };
    })
    .sort((a, b) => a.bytes - b.bytes)[0];
}

/**
 * The offer falls at once, but rises only after a delay and in large steps. It is computed from what the node could
 * afford to hold, which does not change as the node evicts, so slow eviction does not lower it further.
 */
export function nextOffer(offer: Offer, reading: PressureReading): Offer {
  const { capacityBytes, heldBytes, headroom, nowMs } = reading;
  const { limitBytes, easedAtMs = nowMs } = offer;
  const { marginBytes } = headroom;
  const affordableBytes = heldBytes + headroom.bytes;
  const aim = Math.floor(affordableBytes - marginBytes * SLACK_MARGINS);
  const target = Math.min(capacityBytes, Math.max(MIN_MEMORY_BYTES, aim));
  if (headroom.bytes < 0 && affordableBytes < limitBytes) return { limitBytes: Math.min(limitBytes, target) };

  const hasPassed = headroom.bytes >= marginBytes * RESTORE_MARGINS || aim >= capacityBytes;
  const hasEased = target - limitBytes >= marginBytes * RAISE_MARGINS;
  if (limitBytes === capacityBytes || !(hasPassed || hasEased)) return { limitBytes };
  if (nowMs - easedAtMs < PRESSURE_SETTLE_MS) return { limitBytes, easedAtMs };
  return { limitBytes: hasPassed ? capacityBytes : target };
}

/**
 * The next reading is due after `afterMs`, or once the store has grown by `afterBytes`. `lostBytes` is the memory that
 * other programs took since the last reading.
 */
export function nextReading(headroom: Headroom, lostBytes: number): { afterMs: number; afterBytes: number } {
  const nearMs = lostBytes >= MIN_STEP_BYTES ? FALLING_POLL_MS : NEAR_POLL_MS;
  return {
    afterMs: headroom.bytes < headroom.marginBytes * NEAR_MARGINS ? nearMs : PRESSURE_POLL_MS,
    afterBytes: Math.min(MAX_STEP_BYTES, Math.max(MIN_STEP_BYTES, headroom.bytes * STEP_SHARE)),
  };
}

function marginOf(totalBytes: number): number {
  const wanted = Math.max(MIN_MARGIN_BYTES, totalBytes * MARGIN_SHARE);
  return Math.floor(Math.min(wanted, MAX_MARGIN_BYTES, totalBytes * MAX_MARGIN_SHARE));
}
