/** Dials a device that has several addresses, and says in plain words why none worked. */
import { deferred } from '../../base/async.js';
import { codeOf, MemCloudError, messageOf } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

export const DIAL_TIMEOUT_MS = 5 * SECOND;
/** How long each of a device's addresses is tried before the next is tried in parallel. */
export const DIAL_STAGGER_MS = 250;

export class DialFailed extends MemCloudError {
  /** @param refused Whether the machine answered, but nothing listens on the port. */
  constructor(
    message: string,
    readonly refused = false,
  ) {
    super('UNAVAILABLE', message);
  }
}

type Dial<T> = (address: string, signal: AbortSignal) => Promise<T>;

/**
 * Returns the first connection that succeeds. The addresses are tried in order, DIAL_STAGGER_MS apart, so that one
 * which drops packets, such as a VPN's, does not cost a whole timeout.
 */
export async function dialFirst<T>(addresses: readonly string[], dial: Dial<T>): Promise<T> {
  const dials: Promise<T>[] = [];
  for (const address of addresses) {
    const turnIsOver = deferred<undefined>();
    const endTurn = (): void => turnIsOver.resolve(undefined);
    const timer = setTimeout(endTurn, DIAL_STAGGER_MS);
    const attempt = dialOne(address, dial);
    attempt.catch(endTurn);
    dials.push(attempt);
    const winner = await Promise.race([Promise.any(dials).catch(() => undefined), turnIsOver.promise]);
    clearTimeout(timer);
    if (winner) return winner;
  }
  return Promise.any(dials).catch((error: unknown) => {
    const failures = (error as AggregateError).errors as DialFailed[];
    throw new DialFailed(failures.map(messageOf).join(' '), failures[0]?.refused);
  });
}

async function dialOne<T>(address: string, dial: Dial<T>): Promise<T> {
  // The signal is passed to `net.connect`, and closes the socket whenever it fires, so it must not fire after the dial.
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), DIAL_TIMEOUT_MS);
  try {
    return await dial(address, deadline.signal);
  } catch (error) {
    throw new DialFailed(explain(address, error, deadline.signal.aborted), codeOf(error) === 'ECONNREFUSED');
  } finally {
    clearTimeout(timer);
  }
}

function explain(address: string, error: unknown, timedOut: boolean): string {
  const [code, message] = [codeOf(error) ?? '', messageOf(error)];
  if (timedOut)
    return `${address} does not answer: is it awake, and does its firewall let that port through?`;
  if (code === 'ECONNREFUSED') return `Nothing listens at ${address}: is its node running, on that port?`;
  if (/^E((HOST|NET)(UNREACH|DOWN)|ADDRNOTAVAIL)$/.test(code))
    return `There is no route to ${address}: is it awake, and on this network?`;
  if (code === 'EPERM' || code === 'EACCES')
    return `This machine's firewall does not let it dial ${address}.`;
  if (/dial self/i.test(message)) return `${address} is this node itself, or has a copy of its identity.`;
  if (/does not match expected/i.test(message)) return `The node at ${address} has a different key.`;
  return `What listens at ${address} is not a MemCloud node, or it hung up.`;
}
