import { setTimeout as sleep } from 'node:timers/promises';
import { deferred, type Deferred } from '../../base/async.js';
import { MemCloudError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { formatDuration } from '../../base/units.js';
import type { ConnectionState } from '../../protocol/reports.js';
import type { Links } from '../links/links.js';
import type { Hello } from '../membership/messages.js';
import { DialFailed } from '../transport/dial.js';
import type { Transport } from '../transport/transport.js';
import type { Approval, Consent } from './consent.js';
import type { Handshake } from './handshake.js';
import { JOIN_REQUEST_TTL_MS } from './incoming-requests.js';

const MAX_OUTGOING_REQUESTS = 64;

/** The other node starts a handshake when its user answers. This node retries too, in case it cannot be dialled. */
const ASK_AGAIN_MS = 1000;
const LINK_AGAIN_MS = 50;

export interface DialTarget {
  /** Unknown for `connect`, until the device answers the dial. */
  readonly id?: string;
  readonly addresses: () => Promise<string[]> | string[];
}

/** The local user's attempt to pair with a device. */
export interface OutgoingRequest {
  state: Exclude<ConnectionState, 'unknown'>;
  message: string;
  device: { id: string; hello: Hello } | undefined;
  id: string | undefined;
  /** When it failed. It stays unset for a request that was withdrawn. */
  failedAt?: number;
  /** Resolves once the request is over, or is waiting for the other user. */
  readonly settled: Deferred<void>;
}

const isOver = ({ state }: OutgoingRequest): boolean => state === 'connected' || state === 'failed';

/** Carries out `connect`, `join` and approvals, by repeating the handshake until there is a link or a rejection. */
export class OutgoingRequests {
  private readonly requests = new Map<string, OutgoingRequest>();

  constructor(
    private readonly transport: Transport,
    private readonly consent: Consent,
    private readonly handshake: Handshake,
    private readonly links: Links,
  ) {}

  get(label: string): OutgoingRequest | undefined {
    return this.requests.get(label);
  }

  all(): OutgoingRequest[] {
    return [...this.requests.values()];
  }

  /** The requests that failed recently, with their labels. */
  recentFailures(): [string, OutgoingRequest][] {
    const since = performance.now() - JOIN_REQUEST_TTL_MS;
    return [...this.requests].filter(([, { failedAt = -Infinity }]) => failedAt > since);
  }

  /** Starts a request, which replaces any earlier one with this label. */
  start(label: string, target: DialTarget, approval: Approval): OutgoingRequest {
    this.cancel(label);
    this.requests.delete(label);
    const finished = [...this.requests].find(([, request]) => isOver(request));
    if (this.requests.size >= MAX_OUTGOING_REQUESTS) {
      if (!finished)
        throw new MemCloudError(
          'OVERLOADED',
          `This node is waiting for ${MAX_OUTGOING_REQUESTS} devices already.`,
        );
      this.requests.delete(finished[0]);
    }
    const request: OutgoingRequest = {
      state: 'pending',
      message: 'Dialling.',
      device: undefined,
      id: target.id,
      settled: deferred(),
    };
    this.requests.set(label, request);
    this.retryUntilOver(request, target, approval).catch((error: unknown) =>
      this.fail(request, messageOf(error)),
    );
    return request;
  }

  cancel(label: string): void {
    const request = this.requests.get(label);
    if (request) this.end(request, 'failed', 'The request was withdrawn.');
  }

  cancelAll(): void {
    for (const label of this.requests.keys()) this.cancel(label);
  }

  /** Ends the requests for a device that now has a link. One that is in its first handshake ends after it. */
  linked(id: string, name: string): void {
    for (const request of this.all()) {
      if (request.id === id || request.id === undefined) delete request.failedAt;
      if (request.device?.id === id) this.end(request, 'connected', `Connected to ${name}.`);
    }
  }

  private async retryUntilOver(
    request: OutgoingRequest,
    target: DialTarget,
    approval: Approval,
  ): Promise<void> {
    const addresses = await target.addresses();
    const id = (request.id ??= (await this.transport.connect(undefined, addresses)).remotePeer.toString());
    if (isOver(request)) return;
    this.consent.approve(id, approval);
    while (!isOver(request)) {
      if (!this.consent.approvalOf(id)) {
        throw new Error(
          `There was no answer within ${formatDuration(JOIN_REQUEST_TTL_MS)}, or the request was withdrawn.`,
        );
      }
      await sleep(await this.attempt(request, id, addresses), undefined, { ref: false });
    }
  }

  /** Runs one handshake, and returns how long to wait before the next. */
  private async attempt(request: OutgoingRequest, id: string, addresses: string[]): Promise<number> {
    try {
      const { theirs, rejection } = await this.handshake.run(id, addresses);
      const name = printable(theirs.name);
      request.device = { id, hello: theirs };
      if (this.links.get(id)) this.linked(id, name);
      else if (rejection) this.fail(request, rejection.message);
      if (isOver(request) || theirs.knows) return LINK_AGAIN_MS;
      request.state = 'waiting_consent';
      request.message = `Waiting for the user of ${name} to answer with \`memcli consent\`.`;
    } catch (error) {
      // A device that has been reached before may be back in a moment.
      if (!(error instanceof DialFailed && request.device)) throw error;
    }
    request.settled.resolve();
    return ASK_AGAIN_MS;
  }

  private fail(request: OutgoingRequest, message: string): void {
    if (!isOver(request)) request.failedAt = performance.now();
    this.end(request, 'failed', message);
  }

  private end(request: OutgoingRequest, state: 'connected' | 'failed', message: string): void {
    if (isOver(request)) return;
    Object.assign(request, { state, message });
    request.settled.resolve();
    const isWanted = this.all().some((other) => other.id === request.id && !isOver(other));
    if (request.id !== undefined && !isWanted) this.consent.forget(request.id);
  }
}
