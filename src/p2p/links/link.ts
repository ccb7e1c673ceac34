import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import { Channel, type ChannelOwner } from '../rpc/channel.js';
import { type PeerCallOptions, type ChannelName, LinkLost, type Member } from '../rpc/network.js';
import type { Tick } from './ticker.js';

/** A link is closed after this much silence, and never after less. The pool's leases rely on that. */
export const MAX_SILENCE_MS = 4.5 * SECOND;

export type LinkStreams = Record<ChannelName, Stream>;

export interface LinkOwner {
  answer(link: Link, method: string, args: unknown): unknown;
  lost(link: Link, reason: string): void;
}

/** An open connection to one member, with a control channel and a bulk channel. It ends if the member restarts. */
export class Link implements ChannelOwner {
  rttMs: number | undefined;
  /** The members that the other end has a direct link to, by its own report. */
  neighbours: ReadonlySet<string> = new Set();
  private readonly channels: Record<ChannelName, Channel>;
  private heardAt = performance.now();
  private silentMs = 0;
  private closed = false;

  constructor(
    readonly member: Member,
    public connection: Connection,
    streams: LinkStreams,
    private readonly owner: LinkOwner,
  ) {
    this.channels = { control: new Channel(streams.control, this), bulk: new Channel(streams.bulk, this) };
    this.ping();
  }

  get boot(): string {
    return this.member.boot;
  }

  get name(): string {
    return this.member.name;
  }

  /** How much longer the link may stay silent, counted from the last tick. */
  get silenceLeftMs(): number {
    return MAX_SILENCE_MS - this.silentMs;
  }

  call(method: string, args: unknown, options?: PeerCallOptions): Promise<unknown> {
    return this.channels[options?.channel ?? 'control'].call(method, args, options?.noTimeout);
  }

  /** Continues on another connection. Neither the pool nor a pending call notices. */
  moveTo(connection: Connection, streams: LinkStreams): void {
    this.connection = connection;
    this.channels.control.moveTo(streams.control);
    this.channels.bulk.moveTo(streams.bulk);
  }

  tick({ elapsedMs, isKeepAliveDue }: Tick): void {
    const { control, bulk } = this.channels;
    this.silentMs = Math.min(this.silentMs + elapsedMs, performance.now() - this.heardAt);
    if (this.silentMs >= MAX_SILENCE_MS) {
      this.abort(`it has been silent for ${MAX_SILENCE_MS / 1000} s`);
      return;
    }
    control.tick(elapsedMs);
    bulk.tick(elapsedMs);
    if (!isKeepAliveDue) return;
    if (!control.hasSent) control.sendKeepAlive();
    control.hasSent = false;
  }

  answer(method: string, args: unknown): unknown {
    return method === 'ping' ? null : this.owner.answer(this, method, args);
  }

  noteActivity(): void {
    this.heardAt = performance.now();
  }

  abort(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.owner.lost(this, reason);
    const failure = new LinkLost(this.name);
    this.channels.control.fail(failure);
    this.channels.bulk.fail(failure);
    this.connection.abort(failure);
  }

  /** Measures `rttMs`. The measurement is complete before any later call on the control channel is answered. */
  ping(): void {
    const sentAt = performance.now();
    this.call('ping', null).then(() => (this.rttMs = performance.now() - sentAt), ignore);
  }
}
