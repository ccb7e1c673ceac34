/** Decides how much a node offers, from how much memory is left around it. */
import type { Scope } from '../../platform/memory-sensor.js';
import * as limits from '../../protocol/limits.js';

export interface Headroom {
  readonly scope: Scope;
  readonly marginBytes: number;
  /** What is available beyond the margin. Negative when memory is short. */
  readonly bytes: number;
}

export interface Offer {
  readonly limitBytes: number;
  /** Since when every reading has allowed a higher offer. */
  readonly easedAtMs?: number;
}

export interface Situation {
  readonly capacityBytes: number;
  readonly heldBytes: number;
  readonly headroom: Headroom;
  readonly nowMs: number;
}

/** The scope that runs short first. */
export function tightest(scopes: readonly Scope[]): Headroom | undefined {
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
export function nextOffer(offer: Offer, { capacityBytes, heldBytes, headroom, nowMs }: Situation): Offer {
  const { limitBytes, easedAtMs = nowMs } = offer;
  const { marginBytes } = headroom;
  const affordableBytes = heldBytes + headroom.bytes;
  const aim = Math.floor(affordableBytes - marginBytes * limits.PRESSURE_SLACK_MARGINS);
  const target = Math.min(capacityBytes, Math.max(limits.MIN_MEMORY_BYTES, aim));
  if (headroom.bytes < 0 && affordableBytes < limitBytes) return { limitBytes: Math.min(limitBytes, target) };

  const hasPassed = headroom.bytes >= marginBytes * limits.PRESSURE_END_MARGINS || aim >= capacityBytes;
  const hasEased = target - limitBytes >= marginBytes * limits.PRESSURE_RAISE_MARGINS;
  if (limitBytes === capacityBytes || !(hasPassed || hasEased)) return { limitBytes };
  if (nowMs - easedAtMs < limits.PRESSURE_SETTLE_MS) return { limitBytes, easedAtMs };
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
  const isNear = bytes < marginBytes * limits.PRESSURE_NEAR_MARGINS;
  const isFalling = lostBytes >= limits.MIN_PRESSURE_STEP_BYTES;
  const nearMs = isFalling ? limits.PRESSURE_FALLING_POLL_MS : limits.PRESSURE_NEAR_POLL_MS;
  const share = bytes * limits.PRESSURE_STEP_SHARE;
  return {
    afterMs: isNear ? nearMs : limits.PRESSURE_POLL_MS,
    afterBytes: Math.min(limits.MAX_PRESSURE_STEP_BYTES, Math.max(limits.MIN_PRESSURE_STEP_BYTES, share)),
  };
}

function marginOf(totalBytes: number): number {
  const wanted = Math.max(limits.MIN_PRESSURE_MARGIN_BYTES, totalBytes * limits.PRESSURE_MARGIN_SHARE);
  return Math.floor(
    Math.min(wanted, limits.MAX_PRESSURE_MARGIN_BYTES, totalBytes * limits.MAX_PRESSURE_MARGIN_SHARE),
  );
}
