import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { MemCloudError } from '../../base/errors.js';
import { MINUTE } from '../../base/units.js';
import { isFromAnotherUser } from '../../platform/sockets.js';

/** The most unused tickets that are kept. Issuing another evicts the oldest. */
export const MAX_TICKETS = 16;
const TICKET_TTL_MS = 1 * MINUTE;

/**
 * One-time links to the dashboard. A browser is started with its URL on a command line, which every user of the machine
 * can read, so the URL holds a ticket instead of the token. A ticket works once and expires soon. Where the system can
 * identify a socket's user, it works only for the node's user.
 */
export class Tickets {
  private readonly expiries = new Map<string, number>();

  issue(): string {
    const ticket = randomBytes(24).toString('base64url');
    const [oldest] = this.expiries.keys();
    if (oldest !== undefined && this.expiries.size >= MAX_TICKETS) this.expiries.delete(oldest);
    this.expiries.set(ticket, performance.now() + TICKET_TTL_MS);
    return ticket;
  }

  redeem(ticket: string, socket: Socket): void {
    const unauthorized = (cause: string): MemCloudError =>
      new MemCloudError('UNAUTHORIZED', `This link ${cause}. Open the URL that \`memcli dashboard\` prints.`);
    if ((this.expiries.get(ticket) ?? 0) < performance.now())
      throw unauthorized('has been used, or has expired');
    if (isFromAnotherUser(socket)) throw unauthorized('is for the user that the node runs as');
    this.expiries.delete(ticket);
  }
}
