/** Decides how much a node offers, from how much memory is left around it. */
import { GiB, MiB, SECOND } from '../../base/units.js';
import type { MemoryDomain } from '../../platform/memory-sensor.js';
import { MIN_MEMORY_BYTES } from '../config/settings.js';

/** The node leaves this share of the machine, and of each cgroup with a limit, available: the margin. */
const PRESSURE_MARGIN_SHARE = 1 / 16;
const MIN_PRESSURE_MARGIN_BYTES = 64 * MiB;
const MAX_PRESSURE_MARGIN_BYTES = 1 * GiB;
/** In a small cgroup this overrides the least margin. */
const MAX_PRESSURE_MARGIN_SHARE = 1 / 4;
/** A node that sheds frees this much beyond the margin. */
const PRESSURE_SLACK_MARGINS = 1 / 4;
/** The least step by which a lowered offer rises. */
const PRESSURE_RAISE_MARGINS = 1 / 2;
/** The full offer returns once this much is available beyond the margin. */
const PRESSURE_END_MARGINS = 1;
/** How long memory must have been there before the offer rises. */
export const PRESSURE_SETTLE_MS = 5 * SECOND;
export const PRESSURE_POLL_MS = 2 * SECOND;
/** With less than this beyond the margin, memory is read more often. */
const PRESSURE_NEAR_MARGINS = 2;
const PRESSURE_NEAR_POLL_MS = 750;
/** And more often still, while others take at least a step (below) between readings. */
const PRESSURE_FALLING_POLL_MS = 100;
/** Memory is also read whenever the store has grown by this share of what was left beyond the margin. */
const PRESSURE_STEP_SHARE = 1 / 8;
const MIN_PRESSURE_STEP_BYTES = 1 * MiB;
const MAX_PRESSURE_STEP_BYTES = 64 * MiB;

export interface Headroom {
  readonly scope: MemoryDomain;
  readonly marginBytes: number;
  /** What is available beyond the margin. Negative when memory is short. */
  readonly bytes: number;
}

export interface Offer {
  readonly limitBytes: number;
  /** Since when every reading has allowed a higher offer. */
  readonly easedAtMs?: number;
}

export interface PressureReading {
  readonly capacityBytes: number;
  readonly heldBytes: number;
  readonly headroom: Headroom;
  readonly nowMs: number;
}

/** The scope that runs short first. */
export function tightest(scopes: readonly MemoryDomain[]): Headroom | undefined {
  return scopes
    .map((scope) => {
      const marginBytes = marginOf(scope.totalBytes);
      return { scope, marginBytes, bytes: scope.availableBytes - marginBytes };
    })
    .sort((a, b) => a.bytes - b.bytes)[0];
}

/**
 * The offer falls at once, and rises only after a while and by a wide step. It is reckoned from what the node
 * could hold, which stays the same as the node sheds, so a slow move does not drive the offer further down.
 */
export function nextOffer(
  offer: Offer,
  { capacityBytes, heldBytes, headroom, nowMs }: PressureReading,
): Offer {
  const { limitBytes, easedAtMs = nowMs } = offer;
  const { marginBytes } = headroom;
  const affordableBytes = heldBytes + headroom.bytes;
  const aim = Math.floor(affordableBytes - marginBytes * PRESSURE_SLACK_MARGINS);
  const target = Math.min(capacityBytes, Math.max(MIN_MEMORY_BYTES, aim));
  if (headroom.bytes < 0 && affordableBytes < limitBytes) return { limitBytes: Math.min(limitBytes, target) };

  const hasPassed = headroom.bytes >= marginBytes * PRESSURE_END_MARGINS || aim >= capacityBytes;
  const hasEased = target - limitBytes >= marginBytes * PRESSURE_RAISE_MARGINS;
  if (limitBytes === capacityBytes || !(hasPassed || hasEased)) return { limitBytes };
  if (nowMs - easedAtMs < PRESSURE_SETTLE_MS) return { limitBytes, easedAtMs };
  return { limitBytes: hasPassed ? capacityBytes : target };
}

/**
 * The next reading is due after this long, or once the store has grown by this much. `lostBytes` is what others
 * took since the last one.
 */
export function nextReading(
  { bytes, marginBytes }: Headroom,
  lostBytes: number,
): { afterMs: number; afterBytes: number } {
  const isNear = bytes < marginBytes * PRESSURE_NEAR_MARGINS;
  const isFalling = lostBytes >= MIN_PRESSURE_STEP_BYTES;
  const nearMs = isFalling ? PRESSURE_FALLING_POLL_MS : PRESSURE_NEAR_POLL_MS;
  const share = bytes * PRESSURE_STEP_SHARE;
  return {
    afterMs: isNear ? nearMs : PRESSURE_POLL_MS,
    afterBytes: Math.min(MAX_PRESSURE_STEP_BYTES, Math.max(MIN_PRESSURE_STEP_BYTES, share)),
  };
}

function marginOf(totalBytes: number): number {
  const wanted = Math.max(MIN_PRESSURE_MARGIN_BYTES, totalBytes * PRESSURE_MARGIN_SHARE);
  return Math.floor(Math.min(wanted, MAX_PRESSURE_MARGIN_BYTES, totalBytes * MAX_PRESSURE_MARGIN_SHARE));
}
