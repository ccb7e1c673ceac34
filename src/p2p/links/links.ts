import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { asError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import { type Introduction, introduction, type MemberList } from '../membership/messages.js';
import { knownCapabilities } from '../rpc/capabilities.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import { type ChannelName, LinkLost, type Member } from '../rpc/network.js';
import { ask, receiveJson, sendJson } from '../transport/exchange.js';
import type { Transport } from '../transport/transport.js';
import { Link, type LinkOwner, type Streams } from './link.js';

const FAREWELL_TIMEOUT_MS = 1 * SECOND;

const PROTOCOLS: Record<ChannelName, string> = { control: '/memcloud/control/1', bulk: '/memcloud/bulk/1' };

export interface LinksOwner {
  readonly self: Member;
  readonly dispatcher: Dispatcher;
  introduce(): Introduction;
  mayLink(id: string, boot: string): boolean;
  linked(link: Link, theirs: Introduction): void;
  /** A relayed link has become a direct one. */
  moved(link: Link, theirs: Introduction): void;
  unlinked(link: Link, reason: string): void;
}

/**
 * At most one link to each member. A link is two streams, which the opener sets up in turn: bulk, then control.
 * When two members open one to each other at once, the one with the lower ID refuses, so its own gets through.
 * A member that asks for a link while it has one here has either lost it, or is moving it off a relay.
 */
export class Links implements LinkOwner {
  private readonly links = new Map<string, Link>();
  /** Links that are out of service and only carry a last message. */
  private readonly parting = new Set<Link>();
  private readonly opening = new Set<string>();
  /** The first half of a request, and the link that there was when it came. */
  private readonly begun = new WeakMap<Connection, { bulk: Stream; old: Link | undefined }>();

  constructor(
    private readonly owner: LinksOwner,
    private readonly transport: Transport,
  ) {}

  async listen(): Promise<void> {
    this.transport.isInUse = (connection) =>
      [this.get(connection.remotePeer.toString()), ...this.parting].some(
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

  /** Makes a link, or moves a relayed one to this connection. Resolves without either if the other side refuses. */
  async open(connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const old = this.get(id);
    if ((old && !isBetter(connection, old)) || this.opening.has(id)) return;
    this.opening.add(id);
    const unused: Stream[] = [];
    const request = async (
      channel: ChannelName,
    ): Promise<{ stream: Stream; theirs: Introduction } | undefined> => {
      const ours = (): Introduction => ({ ...this.owner.introduce(), moving: old !== undefined });
      const { stream, reply } = await ask(connection, PROTOCOLS[channel], ours);
      unused.push(stream);
      const theirs = introduction.nullable().parse(reply);
      return theirs && this.get(id) === old && this.owner.mayLink(id, theirs.boot)
        ? { stream, theirs }
        : undefined;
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

  /** Takes a link out of service at once, and closes it when the member has heard why. */
  async part(link: Link, list: MemberList, reason: string): Promise<void> {
    this.parting.add(link);
    this.lost(link, reason);
    const heard = link.call('members', list).catch(ignore);
    await Promise.race([heard, sleep(FAREWELL_TIMEOUT_MS, undefined, { ref: false })]);
    this.parting.delete(link);
    link.broke(reason);
  }

  answer(link: Link, method: string, args: unknown): unknown {
    if (this.links.get(link.member.id) === link)
      return this.owner.dispatcher.dispatch(link.member.id, method, args);
    // Two members that part at once each wait for an answer to this.
    if (method === 'members') throw new LinkLost(this.owner.self.name);
    // An error would be taken for the call's outcome. The link is about to close, and the caller then tries elsewhere.
    return new Promise(ignore);
  }

  lost(link: Link, reason: string): void {
    if (this.links.get(link.member.id) !== link) return;
    this.links.delete(link.member.id);
    this.owner.unlinked(link, reason);
  }

  private async accept(channel: ChannelName, stream: Stream, connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const theirs = introduction.parse(await receiveJson(stream));
    const old = this.get(id);
    const begun = channel === 'bulk' ? { bulk: stream, old } : this.begun.get(connection);
    const oursWins = this.opening.has(id) && this.owner.self.id < id;
    const fits = theirs.moving
      ? old?.boot === theirs.boot && isBetter(connection, old)
      : old?.connection !== connection;
    // Only a link from before the first half can be one that the member has lost. A newer one crossed this request.
    if (!begun || begun.old !== old || !fits || oursWins || !this.owner.mayLink(id, theirs.boot)) {
      sendJson(stream, null);
      await stream.close().catch((error: unknown) => stream.abort(asError(error)));
      return;
    }
    sendJson(stream, this.owner.introduce());
    if (channel === 'bulk') {
      this.begun.set(connection, begun);
      return;
    }
    this.begun.delete(connection);
    if (!theirs.moving) old?.broke('it lost the connection, and has made a new one');
    this.establish(connection, theirs, { bulk: begun.bulk, control: stream });
  }

  private establish(connection: Connection, theirs: Introduction, streams: Streams): void {
    const id = connection.remotePeer.toString();
    const relayed = this.get(id);
    if (relayed) {
      this.transport.touch(relayed.connection); // What is on its way there still has to arrive.
      relayed.moveTo(connection, streams);
      this.owner.moved(relayed, theirs);
      return;
    }
    const { name, limitBytes, boot, capabilities } = theirs;
    const member = {
      id,
      name: printable(name),
      limitBytes,
      boot,
      capabilities: knownCapabilities(capabilities),
    };
    const link = new Link(member, connection, streams, this);
    this.links.set(id, link);
    this.owner.linked(link, theirs);
  }
}

function isBetter(connection: Connection, link: Link): boolean {
  return connection.direct && !link.connection.direct;
}
