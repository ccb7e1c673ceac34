import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import type { Holdings } from '../../../sdk/index.js';

/** For example "3 keys, 1 block, 2 GiB in all". Undefined if the member holds nothing. */
export function describeHoldings({ keys, blocks, usedBytes }: Holdings): string | undefined {
  if (usedBytes === 0) return undefined;
  return `${plural(keys, 'key')}, ${plural(blocks, 'block')}, ${formatSize(usedBytes)} in all`;
}

export function describeUnreachable(holdings: Holdings): string {
  const held = describeHoldings(holdings);
  if (!holdings.inReach) return 'It is not answering, so there is no telling what only it holds.';
  return held
    ? `It holds ${held}. What has no copy elsewhere is now out of reach.`
    : 'Nothing went out of reach with it.';
}
