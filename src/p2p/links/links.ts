import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { asError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import { type LinkHello, linkHello, type MemberListMessage } from '../membership/messages.js';
import type { BudgetName } from '../rpc/call-options.js';
import { knownCapabilities } from '../rpc/capabilities.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import { type ChannelName, LinkLost, type Member, type UnlinkCause } from '../rpc/network.js';
import { openStream, receiveJson, sendJson } from '../transport/exchange.js';
import { streamPipe } from '../transport/pipe.js';
import type { Transport } from '../transport/transport.js';
import { Link, type LinkOwner, MESH_CALL } from './link.js';

const CLOSE_TIMEOUT_MS = 1 * SECOND;

const PROTOCOLS: Record<ChannelName, string> = { control: '/memcloud/control/1', bulk: '/memcloud/bulk/1' };

export interface LinksOwner {
  readonly self: Member;
  readonly dispatcher: Dispatcher;
  linkHello(): LinkHello;
  mayLink(id: string, boot: string): boolean;
  linked(link: Link, theirs: LinkHello): void;
  /** A relayed link has become a direct one. */
  moved(link: Link, theirs: LinkHello): void;
  unlinked(link: Link, cause: UnlinkCause, reason: string): void;
}

/**
 * Keeps at most one link to each member. A link is two streams, which the opener sets up in turn: bulk, then control.
 * When two members open a link to each other at once, the one with the lower ID rejects the other's request. A member
 * that requests a link while it has one here has either lost that link, or is moving it off a relay.
 */
export class Links implements LinkOwner {
  private readonly links = new Map<string, Link>();
  /** Links that are no longer in use, and stay open only to deliver a last member list. */
  private readonly closing = new Set<Link>();
  private readonly opening = new Set<string>();
  /** For each request that has only its bulk stream so far, that stream and the link that existed when it arrived. */
  private readonly begun = new WeakMap<Connection, { bulk: Stream; old: Link | undefined }>();

  constructor(
    private readonly owner: LinksOwner,
    private readonly transport: Transport,
  ) {}

  async listen(): Promise<void> {
    this.transport.isInUse = (connection) =>
      [this.get(connection.remotePeer.toString()), ...this.closing].some(
        (link) => link?.connection === connection,
      );
    for (const channel of ['bulk', 'control'] as const) {
      await this.transport.handle(PROTOCOLS[channel], (stream, connection) =>
        this.accept(channel, stream, connection),
      );
    }
  }

  get(id: string): Link | undefined {
    return this.links.get(id);
  }

  all(): Link[] {
    return [...this.links.values()];
  }

  /** Opens a link, or moves a relayed one to this connection. It also resolves if the other side rejects that. */
  async open(connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const old = this.get(id);
    if ((old && !isBetter(connection, old)) || this.opening.has(id)) return;
    this.opening.add(id);
    const unused: Stream[] = [];
    const request = async (channel: ChannelName): Promise<{ stream: Stream; theirs: LinkHello } | null> => {
      const ours = (): LinkHello => ({ ...this.owner.linkHello(), moving: old !== undefined });
      const { stream, reply } = await openStream(connection, PROTOCOLS[channel], ours);
      unused.push(stream);
      const theirs = linkHello.nullable().parse(reply);
      const isAccepted = theirs && this.get(id) === old && this.owner.mayLink(id, theirs.boot);
      return isAccepted ? { stream, theirs } : null;
    };
    try {
      const bulk = await request('bulk');
      const control = bulk && (await request('control'));
      if (!control) return;
      unused.length = 0;
      this.establish(connection, control.theirs, { bulk: bulk.stream, control: control.stream });
    } finally {
      this.opening.delete(id);
      for (const stream of unused) stream.abort(new Error('There is no link to make.'));
    }
  }

  /** Stops using a link at once, and closes it after the member has received the list that explains why. */
  async close(link: Link, list: MemberListMessage, reason: string): Promise<void> {
    this.closing.add(link);
    this.lost(link, 'closed', reason);
    const heard = link.call('members', { ...list, closing: true }, MESH_CALL).catch(ignore);
    await Promise.race([heard, sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
    this.closing.delete(link);
    link.abort('closed', reason);
  }

  answer(link: Link, method: string, args: unknown): unknown {
    if (this.links.get(link.member.id) === link)
      return this.owner.dispatcher.dispatch(link.member.id, method, args);
    // If both members are closing the link, each is waiting for a reply to this call.
    if (method === 'members') throw new LinkLost(this.owner.self.name);
    // The caller would take an error for the call's outcome. With no reply, it retries when the link closes.
    return new Promise(ignore);
  }

  budgetOf(method: string): BudgetName {
    return this.owner.dispatcher.budgetOf(method);
  }

  lost(link: Link, cause: UnlinkCause, reason: string): void {
    if (this.links.get(link.member.id) !== link) return;
    this.links.delete(link.member.id);
    this.owner.unlinked(link, cause, reason);
  }

  private async accept(channel: ChannelName, stream: Stream, connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const theirs = linkHello.parse(await receiveJson(stream));
    const old = this.get(id);
    const begun = channel === 'bulk' ? { bulk: stream, old } : this.begun.get(connection);
    const oursWins = this.opening.has(id) && this.owner.self.id < id;
    const fits = theirs.moving
      ? old?.boot === theirs.boot && isBetter(connection, old)
      : old?.connection !== connection;
    // The member can have lost only a link that is older than this request. A newer link won a race with it.
    if (!begun || begun.old !== old || !fits || oursWins || !this.owner.mayLink(id, theirs.boot)) {
      sendJson(stream, null);
      await stream.close().catch((error: unknown) => stream.abort(asError(error)));
      return;
    }
    sendJson(stream, this.owner.linkHello());
    if (channel === 'bulk') {
      this.begun.set(connection, begun);
      return;
    }
    this.begun.delete(connection);
    if (!theirs.moving) old?.drop('it lost the connection, and has made a new one');
    this.establish(connection, theirs, { bulk: begun.bulk, control: stream });
  }

  private establish(connection: Connection, theirs: LinkHello, streams: Record<ChannelName, Stream>): void {
    const pipes = { control: streamPipe(streams.control), bulk: streamPipe(streams.bulk) };
    const id = connection.remotePeer.toString();
    const relayed = this.get(id);
    if (relayed) {
      this.transport.touch(relayed.connection); // Data in flight on the old connection must still arrive.
      relayed.moveTo(connection, pipes);
      this.owner.moved(relayed, theirs);
      return;
    }
    const { name, limitBytes, boot } = theirs;
    const capabilities = knownCapabilities(theirs.capabilities);
    const member = { id, name: printable(name), limitBytes, boot, capabilities };
    const link = new Link(member, connection, pipes, this);
    link.release = theirs.release && printable(theirs.release);
    this.links.set(id, link);
    this.owner.linked(link, theirs);
  }
}

function isBetter(connection: Connection, link: Link): boolean {
  return connection.direct && !link.connection.direct;
}
