import { ignore } from '../../base/async.js';
import type { Link } from '../links/link.js';
import type { Links } from '../links/links.js';
import type { Membership } from '../membership/membership.js';
import { memberList, neighbours } from '../membership/messages.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import { usableAddresses } from '../transport/addresses.js';
import { remoteHost } from '../transport/transport.js';
import type { Redialer } from './redialer.js';

/** Changes that come this close together reach the members in one message. */
const GOSSIP_DELAY_MS = 50;

/** Tells the members of the member list and of this node's direct links, when either has changed or a link is to end. */
export class Gossip {
  /** What each link was last told, by method. */
  private readonly told = new WeakMap<Link, Map<string, string>>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly membership: Membership,
    private readonly links: Links,
    private readonly redialer: Redialer,
  ) {}

  serve(dispatcher: Dispatcher, onListChanged: () => void): void {
    // Only the calls of a member's current link are dispatched.
    const linkTo = (id: string): Link => this.links.get(id) as Link;
    dispatcher.register('members', (message, from) => {
      if (this.receiveList(linkTo(from), message)) onListChanged();
    });
    dispatcher.register('neighbours', (message, from) => this.receiveNeighbours(linkTo(from), message));
  }

  /** Resolves once they have heard, or are gone. */
  async tell(...audience: Link[]): Promise<void> {
    const direct = this.links.all().filter(({ connection }) => connection.direct);
    const news = { members: this.membership.list(), neighbours: direct.map(({ member }) => member.id) };
    const calls = Object.entries(news).flatMap(([method, message]) => {
      const text = JSON.stringify(message);
      return audience
        .filter((link) => this.isNews(link, method, text))
        .map((link) => link.call(method, message).catch(ignore));
    });
    await Promise.all(calls);
  }

  tellAll(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return this.tell(...this.links.all());
  }

  /** A pool that is forming changes with every link, and would otherwise tell every member of each. */
  tellAllSoon(): void {
    this.timer ??= setTimeout(() => void this.tellAll(), GOSSIP_DELAY_MS);
  }

  async partWithAll(reason: string): Promise<void> {
    const list = this.membership.list();
    await Promise.all(this.links.all().map((link) => this.links.part(link, list, reason)));
  }

  /** Drops the links that the list no longer allows. Each hears only the decrees about it and about this node. */
  partWithDisallowed(): Promise<void>[] {
    const { membership, links } = this;
    const disallowed = links.all().filter(({ member }) => !membership.mayLink(member.id, member.boot));
    return disallowed.map((link) => {
      const about = [link.member.id, membership.self];
      const decrees = membership.roster.allDecrees().filter(({ subject }) => about.includes(subject));
      return links.part(link, { decrees, contacts: [] }, 'it and this node are no longer in one pool');
    });
  }

  /** Returns whether it changed the list here. */
  private receiveList(link: Link, message: unknown): boolean {
    const { membership } = this;
    const { decrees, contacts } = memberList.parse(message);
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
      if (news.length > 0) this.redialer.hurry(id);
    }
    return changed;
  }

  private receiveNeighbours(link: Link, message: unknown): void {
    const before = link.neighbours;
    link.neighbours = new Set(neighbours.parse(message));
    this.redialer.update();
    for (const id of link.neighbours) {
      if (!before.has(id) && this.redialer.problemWith(id)) this.redialer.hurry(id); // It is back.
    }
  }

  private isNews(link: Link, method: string, text: string): boolean {
    const told = this.told.get(link) ?? new Map<string, string>();
    if (told.get(method) === text) return false;
    this.told.set(link, told.set(method, text));
    return true;
  }
}
