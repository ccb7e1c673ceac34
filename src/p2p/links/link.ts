import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import { Channel, type ChannelOwner } from '../rpc/channel.js';
import { type CallOptions, type ChannelName, LinkLost, type Member } from '../rpc/network.js';
import type { Tick } from './ticker.js';

/** A link is given up after this much silence, and never after less. */
export const MAX_SILENCE_MS = 4.5 * SECOND;

export type Streams = Record<ChannelName, Stream>;

export interface LinkOwner {
  answer(link: Link, method: string, args: unknown): unknown;
  lost(link: Link, reason: string): void;
}

/** A working connection to one run of one member. */
export class Link implements ChannelOwner {
  rttMs: number | undefined;
  /** The members that it says it has a direct link to. */
  neighbours: ReadonlySet<string> = new Set();
  private readonly channels: Record<ChannelName, Channel>;
  private heardAt = performance.now();
  private silentMs = 0;
  private closed = false;

  constructor(
    readonly member: Member,
    public connection: Connection,
    streams: Streams,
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

  /** How much longer than at the last tick it may stay silent. */
  get silenceLeftMs(): number {
    return MAX_SILENCE_MS - this.silentMs;
  }

  call(method: string, args: unknown, options?: CallOptions): Promise<unknown> {
    return this.channels[options?.channel ?? 'control'].call(method, args, options?.noTimeout);
  }

  /** Goes on over another connection. Neither the pool nor a call under way notices. */
  moveTo(connection: Connection, streams: Streams): void {
    this.connection = connection;
    this.channels.control.moveTo(streams.control);
    this.channels.bulk.moveTo(streams.bulk);
  }

  tick({ elapsedMs, isHeartbeat }: Tick): void {
    const { control, bulk } = this.channels;
    this.silentMs = Math.min(this.silentMs + elapsedMs, performance.now() - this.heardAt);
    if (this.silentMs >= MAX_SILENCE_MS) {
      this.broke(`it has been silent for ${MAX_SILENCE_MS / 1000} s`);
      return;
    }
    control.tick(elapsedMs);
    bulk.tick(elapsedMs);
    if (!isHeartbeat) return;
    if (!control.hasSent) control.beat();
    control.hasSent = false;
  }

  answer(method: string, args: unknown): unknown {
    return method === 'ping' ? null : this.owner.answer(this, method, args);
  }

  heard(): void {
    this.heardAt = performance.now();
  }

  broke(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.owner.lost(this, reason);
    const failure = new LinkLost(this.name);
    this.channels.control.fail(failure);
    this.channels.bulk.fail(failure);
    this.connection.abort(failure);
  }

  /** Brings `rttMs` up to date, before any later call on the control stream is answered. */
  ping(): void {
    const sentAt = performance.now();
    this.call('ping', null).then(() => (this.rttMs = performance.now() - sentAt), ignore);
  }
}
