import { codeOf, MemCloudError, messageOf, tooLarge, unavailable } from '../../base/errors.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { Refusal } from '../../store/ledger.js';
import { MAX_PARTS_PER_VALUE } from './manifest.js';

const NOTHING_STORED = 'Nothing was stored.';

/** The error for a write that every member refused. `shortfall` says how much it needed, where that is known. */
export function noRoom(refusals: Iterable<Refusal>, shortfall: string, target?: string): MemCloudError {
  if ([...refusals].includes('QUOTA_EXCEEDED')) {
    return new MemCloudError(
      'QUOTA_EXCEEDED',
      `${shortfall} ${NOTHING_STORED}\n` +
        `${target ?? 'A member'} has more room than it allows this node. Its user can raise that with \`memcli peer update\`.`,
    );
  }
  const fix = target
    ? 'Leave the peer out so that other members can help'
    : 'Add a machine with `memcli invite`';
  return new MemCloudError(
    'OUT_OF_MEMORY',
    `${shortfall} ${NOTHING_STORED}\n${fix}, or see what is using it with \`memcli stats\`.`,
  );
}

export function needs(bytes: number, freeBytes: number, where = 'the pool'): string {
  return `The value needs ${formatSize(bytes)} and ${where} has ${formatSize(freeBytes)} free.`;
}

export function tooFewMembers(copies: number, members: number): MemCloudError {
  return unavailable(
    `${copies} copies were asked for, and the pool has ${plural(members, 'member')} in reach. ${NOTHING_STORED}\n` +
      'Ask for fewer, or add a machine with `memcli invite`.',
  );
}

export const WRITE_CONFLICT = unavailable(
  `The value is being overwritten faster than it can be changed. ${NOTHING_STORED}`,
);

export function outcomeUnknown(): MemCloudError {
  return unavailable(
    'A member went out of reach during the change, and its result is not known. It may have been applied.\n' +
      'Read the key to find out.',
  );
}

export function tooManyParts(): MemCloudError {
  return tooLarge(`A value may have ${MAX_PARTS_PER_VALUE} parts at most.`);
}

export function isFull(error: unknown): boolean {
  return codeOf(error) === 'OUT_OF_MEMORY' || codeOf(error) === 'QUOTA_EXCEEDED';
}

/** Whether a write that failed with this error changed nothing. Only an error's code and text cross a link. */
export function isRefusal(error: unknown): boolean {
  return isFull(error) || (codeOf(error) === 'UNAVAILABLE' && messageOf(error).includes(NOTHING_STORED));
}

export function guestCannotFlush(): MemCloudError {
  return new MemCloudError('UNAUTHORIZED', 'A guest can flush only what it wrote itself: `memcli flush`.');
}
