import { setTimeout as sleep } from 'node:timers/promises';
import { deferred, type Deferred } from '../../base/async.js';
import { MemCloudError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { formatDuration } from '../../base/units.js';
import type { ConnectionState } from '../../protocol/reports.js';
import type { Links } from '../links/links.js';
import type { Greeting } from '../membership/messages.js';
import { DialFailed } from '../transport/dial.js';
import type { Transport } from '../transport/transport.js';
import type { Approval, Consent } from './consent.js';
import type { Greeter } from './handshake.js';
import { JOIN_REQUEST_TTL_MS } from './incoming-requests.js';

const MAX_ASKS = 64;

/** The other side greets this one when its user answers. Asking again is for when it cannot dial back. */
const ASK_AGAIN_MS = 1000;
const LINK_AGAIN_MS = 50;

export interface Target {
  /** Unknown for `connect`, until the device answers the dial. */
  readonly id?: string;
  readonly addresses: () => Promise<string[]> | string[];
}

/** This node's user's wish to pair with a device. */
export interface Ask {
  state: Exclude<ConnectionState, 'unknown'>;
  message: string;
  device: { id: string; greeting: Greeting } | undefined;
  id: string | undefined;
  /** When it failed, unless that was by being withdrawn. */
  failedAt?: number;
  /** Resolves once the ask is over, or depends on the other user. */
  readonly settled: Deferred<void>;
}

const isOver = ({ state }: Ask): boolean => state === 'connected' || state === 'failed';

/** Pursues `connect`, `join` and answers to requests, each until there is a link or a refusal. */
export class Asks {
  private readonly asks = new Map<string, Ask>();

  constructor(
    private readonly transport: Transport,
    private readonly consent: Consent,
    private readonly greeter: Greeter,
    private readonly links: Links,
  ) {}

  get(label: string): Ask | undefined {
    return this.asks.get(label);
  }

  all(): Ask[] {
    return [...this.asks.values()];
  }

  /** The asks that failed a short while ago, by label. */
  recentFailures(): [string, Ask][] {
    const since = performance.now() - JOIN_REQUEST_TTL_MS;
    return [...this.asks].filter(([, { failedAt = -Infinity }]) => failedAt > since);
  }

  /** Takes the place of an earlier ask with this label. */
  start(label: string, target: Target, approval: Approval): Ask {
    this.cancel(label);
    this.asks.delete(label);
    const finished = [...this.asks].find(([, ask]) => isOver(ask));
    if (this.asks.size >= MAX_ASKS) {
      if (!finished)
        throw new MemCloudError('OVERLOADED', `This node is waiting for ${MAX_ASKS} devices already.`);
      this.asks.delete(finished[0]);
    }
    const ask: Ask = {
      state: 'pending',
      message: 'Dialling.',
      device: undefined,
      id: target.id,
      settled: deferred(),
    };
    this.asks.set(label, ask);
    this.pursue(ask, target, approval).catch((error: unknown) => this.fail(ask, messageOf(error)));
    return ask;
  }

  cancel(label: string): void {
    const ask = this.asks.get(label);
    if (ask) this.end(ask, 'failed', 'The request was withdrawn.');
  }

  cancelAll(): void {
    for (const label of this.asks.keys()) this.cancel(label);
  }

  /** Ends the asks for a device that there now is a link to. One that is still greeting it ends when that does. */
  linked(id: string, name: string): void {
    for (const ask of this.all()) {
      if (ask.id === id || ask.id === undefined) delete ask.failedAt;
      if (ask.device?.id === id) this.end(ask, 'connected', `Connected to ${name}.`);
    }
  }

  private async pursue(ask: Ask, target: Target, approval: Approval): Promise<void> {
    const addresses = await target.addresses();
    const id = (ask.id ??= (await this.transport.connect(undefined, addresses)).remotePeer.toString());
    if (isOver(ask)) return;
    this.consent.approve(id, approval);
    while (!isOver(ask)) {
      if (!this.consent.approvalOf(id)) {
        throw new Error(
          `There was no answer within ${formatDuration(JOIN_REQUEST_TTL_MS)}, or the request was withdrawn.`,
        );
      }
      await sleep(await this.askOnce(ask, id, addresses), undefined, { ref: false });
    }
  }

  /** Returns how long to wait before asking again. */
  private async askOnce(ask: Ask, id: string, addresses: string[]): Promise<number> {
    try {
      const { theirs, refusal } = await this.greeter.meet(id, addresses);
      const name = printable(theirs.name);
      ask.device = { id, greeting: theirs };
      if (this.links.get(id)) this.linked(id, name);
      else if (refusal) this.fail(ask, refusal.message);
      if (isOver(ask) || theirs.knows) return LINK_AGAIN_MS;
      ask.state = 'waiting_consent';
      ask.message = `Waiting for the user of ${name} to answer with \`memcli consent\`.`;
    } catch (error) {
      // A device that has been reached before may be back in a moment.
      if (!(error instanceof DialFailed && ask.device)) throw error;
    }
    ask.settled.resolve();
    return ASK_AGAIN_MS;
  }

  private fail(ask: Ask, message: string): void {
    if (!isOver(ask)) ask.failedAt = performance.now();
    this.end(ask, 'failed', message);
  }

  private end(ask: Ask, state: 'connected' | 'failed', message: string): void {
    if (isOver(ask)) return;
    Object.assign(ask, { state, message });
    ask.settled.resolve();
    const isWanted = this.all().some((other) => other.id === ask.id && !isOver(other));
    if (ask.id !== undefined && !isWanted) this.consent.settle(ask.id);
  }
}
