/** Read-modify-write operations as data, so that they can be sent to a key's primary and performed there. */
import { MAX_INTEGER, MIN_INTEGER, parseInteger } from '../../base/int64.js';
import { CHUNK_BYTES, MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { type Entry, owned, withChanges } from '../../store/entry.js';
import { manifestOf } from './manifest.js';

/** The positions in these two lists are part of the peer protocol. */
export const ACTIONS = ['set', 'delete', 'expire', 'increment', 'append'] as const;
/** `later` and `earlier` compare the proposed expiry with the key's, where no expiry is the latest of all. */
export const CONDITIONS = ['absent', 'present', 'expiring', 'lasting', 'later', 'earlier'] as const;

export type Condition = (typeof CONDITIONS)[number];

/**
 * How a write depends on the key's current value. It goes with a *proposed entry*, which has the operand as its value,
 * the new expiry, and the settings for a key that does not exist yet. For `delete`, the proposed entry is a tombstone.
 */
export interface Modification {
  readonly action: (typeof ACTIONS)[number];
  /** The key is changed only if all of these hold. */
  readonly conditions: readonly Condition[];
  readonly keepsExpiry: boolean;
  readonly returnsOld: boolean;
}

/** Why a modification changed nothing. */
export type Rejection = 'unmet' | 'not-integer' | 'overflow' | 'too-long';

export interface Decision {
  /** The key's next entry, or why there is none. */
  readonly next: Entry | Rejection;
  /** The old value for `returnsOld`, the new value of an increment, or the new length of an append in decimal. */
  readonly result: Uint8Array | undefined;
}

export function needsOldValue({ action, returnsOld }: Modification): boolean {
  return returnsOld || action === 'increment' || action === 'append';
}

/** Whether it gives the key a new value, and not only a new expiry or none. */
export function writesValue({ action }: Modification): boolean {
  return action !== 'delete' && action !== 'expire';
}

/** The member on which `--peer` placed a value. The first release does not record it, but chunks no other small value. */
export function targetOf(entry: Entry | undefined): string | undefined {
  const manifest = manifestOf(entry);
  return (
    manifest?.target ?? (manifest && manifest.size < CHUNK_BYTES ? manifest.parts[0]?.member : undefined)
  );
}

/** Like `decide`, but it returns undefined if chunks would have to be read or written. */
export function decideWithoutChunks(
  modification: Modification,
  proposed: Entry,
  old: Entry | undefined,
): Decision | undefined {
  if (old?.kind === 'manifest' && needsOldValue(modification)) return undefined;
  const decision = decide(modification, proposed, old, old?.value);
  const { next } = decision;
  if (typeof next === 'string' || !writesValue(modification)) return decision;
  return next.value.length > CHUNK_BYTES || targetOf(old) !== undefined ? undefined : decision;
}

/**
 * Computes a key's next entry, which keeps the key's mode and copies. The decision borrows no bytes from the old entry.
 *
 * @param old The key's live entry, if it has one.
 * @param oldValue Its whole value, if the modification needs that.
 */
export function decide(
  modification: Modification,
  proposed: Entry,
  old: Entry | undefined,
  oldValue: Uint8Array | undefined,
): Decision {
  const { action, conditions, keepsExpiry, returnsOld } = modification;
  const result = returnsOld && oldValue ? new Uint8Array(oldValue) : undefined;
  const isMet = conditions.every((condition) => holds(condition, proposed, old));
  if (!isMet || (!old && !writesValue(modification))) return { next: 'unmet', result };
  if (proposed.kind === 'tombstone') return { next: proposed, result };

  const { stamp, nonce } = proposed;
  const expiresAt = keepsExpiry ? (old?.expiresAt ?? 0) : proposed.expiresAt;
  if (old && action === 'expire')
    return { next: withChanges(owned(old), { stamp, nonce, expiresAt, isSpare: false }), result };

  const value = nextValue(action, proposed.value, oldValue);
  if (typeof value === 'string') return { next: value, result };
  const { copies, requiresAllCopies } = manifestOf(old) ?? old ?? proposed;
  const next = { ...proposed, value, expiresAt, mode: (old ?? proposed).mode, copies, requiresAllCopies };
  if (action === 'append') return { next, result: Buffer.from(String(value.length)) };
  return { next, result: action === 'increment' ? value : result };
}

function holds(condition: Condition, proposed: Entry, old: Entry | undefined): boolean {
  if (!old) return condition === 'absent';
  const present = old.expiresAt || Infinity;
  const wanted = proposed.kind === 'tombstone' ? -Infinity : proposed.expiresAt || Infinity;
  switch (condition) {
    case 'absent':
      return false;
    case 'present':
      return true;
    case 'expiring':
      return present !== Infinity;
    case 'lasting':
      return present === Infinity;
    case 'later':
      return wanted > present;
    case 'earlier':
      return wanted < present;
  }
}

function nextValue(
  action: Modification['action'],
  operand: Uint8Array,
  old: Uint8Array | undefined,
): Uint8Array | Rejection {
  if (!old) return operand;
  if (action === 'append')
    return old.length + operand.length > MAX_MESSAGE_BYTES ? 'too-long' : Buffer.concat([old, operand]);
  if (action !== 'increment') return operand;
  const [before, amount] = [parseInteger(old), parseInteger(operand)];
  if (before === undefined || amount === undefined) return 'not-integer';
  const sum = before + amount;
  return sum < MIN_INTEGER || sum > MAX_INTEGER ? 'overflow' : Buffer.from(String(sum));
}
