import type { Socket } from 'node:net';
import type { Connection } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import type { LinkRoute } from '../../protocol/reports.js';
import type { BudgetName } from '../rpc/call-options.js';
import { Channel, type ChannelOwner } from '../rpc/channel.js';
import {
  type PeerCallOptions,
  type ChannelName,
  LinkLost,
  type Member,
  type UnlinkCause,
} from '../rpc/network.js';
import { type Pipe, socketPipe } from '../transport/pipe.js';
import type { Tick } from './ticker.js';

/** A link is closed after this much silence, and never after less. The pool's leases rely on that. */
export const MAX_SILENCE_MS = 4.5 * SECOND;

/** The options of the mesh's own calls, which are few and must get through under any load. */
export const MESH_CALL: PeerCallOptions = { budget: 'none' };

export type LinkPipes = Record<ChannelName, Pipe>;

export interface LinkOwner {
  answer(link: Link, method: string, args: unknown): unknown;
  budgetOf(method: string): BudgetName;
  lost(link: Link, cause: UnlinkCause, reason: string): void;
}

/**
 * An open connection to one member, with a control channel and a bulk channel. It ends if the member restarts. The
 * channels may move to TLS sockets, but the link still ends when its libp2p connection does.
 */
export class Link implements ChannelOwner {
  rttMs: number | undefined;
  /** The member's release, if it has announced one. */
  release: string | undefined;
  /** The members that the other end has a direct link to, by its own report. */
  neighbours: ReadonlySet<string> = new Set();
  /** Set when the other end has said that it is about to close the link. */
  isPeerClosing = false;
  readonly hasBudgets: boolean;
  private readonly channels: Record<ChannelName, Channel>;
  private heardAt = performance.now();
  private silentMs = 0;
  private closed = false;
  private isOnSockets = false;
  private readonly sockets = new Set<Socket>();

  constructor(
    readonly member: Member,
    public connection: Connection,
    pipes: LinkPipes,
    private readonly owner: LinkOwner,
  ) {
    this.hasBudgets = member.capabilities.has('call-budgets');
    this.channels = {
      control: new Channel('control', pipes.control, this),
      bulk: new Channel('bulk', pipes.bulk, this),
    };
    this.ping();
  }

  get boot(): string {
    return this.member.boot;
  }

  get name(): string {
    return this.member.name;
  }

  get route(): LinkRoute {
    if (this.isOnSockets) return 'direct';
    return this.connection.direct ? 'libp2p' : 'relay';
  }

  /** How much longer the link may stay silent, counted from the last tick. */
  get silenceLeftMs(): number {
    return MAX_SILENCE_MS - this.silentMs;
  }

  call(method: string, args: unknown, options?: PeerCallOptions): Promise<unknown> {
    return this.channels[options?.channel ?? 'control'].call(method, args, options);
  }

  /** Continues on another connection. Neither the pool nor a pending call notices. */
  moveTo(connection: Connection, pipes: LinkPipes): void {
    this.connection = connection;
    this.channels.control.moveTo(pipes.control);
    this.channels.bulk.moveTo(pipes.bulk);
  }

  /** Closes a socket when the link ends, if it is still open then. */
  adopt(socket: Socket): Socket {
    if (this.closed) return socket.destroy();
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  }

  /** Continues on sockets that the link has adopted. */
  moveToSockets({ control, bulk }: Record<ChannelName, Socket>): void {
    this.isOnSockets = true;
    this.moveTo(this.connection, { control: socketPipe(control), bulk: socketPipe(bulk) });
    // libp2p may report the end from inside a send, where a link must not close.
    const onClose = (): void => queueMicrotask(() => this.drop('the connection closed'));
    this.connection.addEventListener('close', onClose);
    if (this.connection.status !== 'open') onClose();
  }

  tick({ elapsedMs, isKeepAliveDue }: Tick): void {
    const { control, bulk } = this.channels;
    this.silentMs = Math.min(this.silentMs + elapsedMs, performance.now() - this.heardAt);
    if (this.silentMs >= MAX_SILENCE_MS) {
      this.abort('silent', `it has been silent for ${MAX_SILENCE_MS / 1000} s`);
      return;
    }
    control.tick(elapsedMs);
    bulk.tick(elapsedMs);
    if (isKeepAliveDue) control.keepAlive();
  }

  answer(method: string, args: unknown): unknown {
    return method === 'ping' ? null : this.owner.answer(this, method, args);
  }

  budgetOf(method: string): BudgetName {
    return this.owner.budgetOf(method);
  }

  noteActivity(): void {
    this.heardAt = performance.now();
  }

  drop(reason: string): void {
    this.abort('dropped', reason);
  }

  abort(cause: UnlinkCause, reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.owner.lost(this, this.isPeerClosing ? 'closed' : cause, reason);
    const failure = new LinkLost(this.name);
    this.channels.control.fail(failure);
    this.channels.bulk.fail(failure);
    for (const socket of this.sockets) socket.destroy();
    this.connection.abort(failure);
  }

  /** Measures `rttMs`. The measurement is complete before any later call on the control channel is answered. */
  ping(): void {
    const sentAt = performance.now();
    this.call('ping', null, MESH_CALL).then(() => (this.rttMs = performance.now() - sentAt), ignore);
  }
}
