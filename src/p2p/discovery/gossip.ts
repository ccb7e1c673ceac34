import { ignore } from '../../base/async.js';
import { type Link, MESH_CALL } from '../links/link.js';
import type { Links } from '../links/links.js';
import type { Membership } from '../membership/membership.js';
import { memberListMessage, neighbours } from '../membership/messages.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import { usableAddresses } from '../transport/addresses.js';
import { remoteHost } from '../transport/transport.js';
import type { Redialer } from './redialer.js';

/** Changes that come this close together reach the members in one message. */
const GOSSIP_DELAY_MS = 50;

/** Sends the member list, and the list of this node's direct links, to each member whenever they change. */
export class Gossip {
  /** The last message that was sent on each link, by method. */
  private readonly sent = new WeakMap<Link, Map<string, string>>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly membership: Membership,
    private readonly links: Links,
    private readonly redialer: Redialer,
  ) {}

  serve(dispatcher: Dispatcher, onListChanged: () => void): void {
    // Only the calls of a member's current link are dispatched.
    const linkTo = (id: string): Link => this.links.get(id) as Link;
    dispatcher.register(
      'members',
      (message, from) => {
        if (this.receiveList(linkTo(from), message)) onListChanged();
      },
      MESH_CALL.budget,
    );
    dispatcher.register(
      'neighbours',
      (message, from) => this.receiveNeighbours(linkTo(from), message),
      MESH_CALL.budget,
    );
  }

  /** Sends what these links have not been sent yet. Resolves once each has received it or has closed. */
  async send(...audience: Link[]): Promise<void> {
    const direct = this.links.all().filter(({ connection }) => connection.direct);
    const news = { members: this.membership.toMessage(), neighbours: direct.map(({ member }) => member.id) };
    const calls = Object.entries(news).flatMap(([method, message]) => {
      const text = JSON.stringify(message);
      return audience
        .filter((link) => this.markSent(link, method, text))
        .map((link) => link.call(method, message, MESH_CALL).catch(ignore));
    });
    await Promise.all(calls);
  }

  broadcast(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return this.send(...this.links.all());
  }

  /** Coalesces changes. A pool that is forming changes with every new link, and would otherwise broadcast each one. */
  broadcastSoon(): void {
    this.timer ??= setTimeout(() => void this.broadcast(), GOSSIP_DELAY_MS);
  }

  async closeAllLinks(reason: string): Promise<void> {
    const list = this.membership.toMessage();
    await Promise.all(this.links.all().map((link) => this.links.close(link, list, reason)));
  }

  /** Closes the links that the member list no longer allows. Such a device gets only its own record and this node's. */
  closeDisallowedLinks(): Promise<void>[] {
    const { membership, links } = this;
    const disallowed = links.all().filter(({ member }) => !membership.mayLink(member.id, member.boot));
    return disallowed.map((link) => {
      const about = [link.member.id, membership.self];
      const decrees = membership.memberList.allRecords().filter(({ subject }) => about.includes(subject));
      return links.close(link, { decrees, contacts: [] }, 'it and this node are no longer in one pool');
    });
  }

  /** Returns whether the member list changed. */
  private receiveList(link: Link, message: unknown): boolean {
    const { membership } = this;
    const { decrees, contacts, closing } = memberListMessage.parse(message);
    if (closing) link.isPeerClosing = true;
    const isFullMember = !membership.isGuest(link.member.id);
    const changed = membership.merge(decrees, isFullMember);
    const devices = membership.devices();
    for (const { id, name, addresses } of isFullMember ? contacts : []) {
      if (this.links.get(id) || !devices.includes(id)) continue;
      const contact = Object.assign(membership.contactOf(id), { name });
      const news = usableAddresses(addresses, remoteHost(link.connection)).filter(
        (at) => !contact.addresses.includes(at),
      );
      membership.addAddresses(id, news, 'first');
      if (news.length > 0) this.redialer.retryNow(id);
    }
    return changed;
  }

  private receiveNeighbours(link: Link, message: unknown): void {
    const before = link.neighbours;
    link.neighbours = new Set(neighbours.parse(message));
    this.redialer.update();
    if (link.neighbours.size > before.size) this.redialer.noteNewLink();
    for (const id of link.neighbours) {
      if (!before.has(id) && this.redialer.problemWith(id)) this.redialer.retryNow(id); // It is reachable again.
    }
  }

  private markSent(link: Link, method: string, text: string): boolean {
    const sent = this.sent.get(link) ?? new Map<string, string>();
    if (sent.get(method) === text) return false;
    this.sent.set(link, sent.set(method, text));
    return true;
  }
}
