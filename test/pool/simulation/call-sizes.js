// Budgets work only if each call declares its reply's size, and if large calls keep off the control channel.
import { KiB } from '../../../src/base/units.ts';
import { SMALL_BYTES } from '../../../src/pool/cluster/calls.ts';

/** A batch of small items may go on the control channel, and so may the one large value that a `readBatch` returns. */
const CONTROL_BYTES = { writeBatch: 144 * KiB, changeBatch: 144 * KiB, readBatch: 400 * KiB };

export function faultOfCall({ method, options, requestBytes, replyBytes }) {
  const { channel = 'control', replyBytes: declared = 0 } = options;
  if (replyBytes > declared + SMALL_BYTES)
    return `A call of ${method} declared a reply of ${declared} bytes, and got ${replyBytes}.`;
  const bytes = Math.max(requestBytes, replyBytes);
  if (channel === 'control' && bytes > (CONTROL_BYTES[method] ?? 2 * SMALL_BYTES))
    return `A call of ${method} put ${bytes} bytes on the control channel.`;
  return undefined;
}
