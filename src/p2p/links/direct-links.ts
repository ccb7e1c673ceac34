import type { Socket } from 'node:net';
import * as z from 'zod';
import { settleAll } from '../../base/async.js';
import { badRequest } from '../../base/errors.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import type { ChannelName, Member } from '../rpc/network.js';
import { DIAL_TIMEOUT_MS } from '../transport/dial.js';
import { peekByte } from '../transport/listener.js';
import { acceptTls, dialTls, newPsk, type Psk, PSK_BYTES } from '../transport/psk-tls.js';
import { Retries } from '../transport/retries.js';
import { dialledAddress, type Transport } from '../transport/transport.js';
import { type Link, MESH_CALL } from './link.js';
import type { Links } from './links.js';

/** How long a pair of keys stays valid. */
const OFFER_TTL_MS = 2 * DIAL_TIMEOUT_MS;
const FIRST_RETRY_MS = 500;

const CHANNELS = ['control', 'bulk'] as const;
/** The first byte that the accepting side sends on each connection. It means that this side has moved. */
const READY = Buffer.of(1);

const psk = z.object({
  identity: z.string().regex(/^\w{1,64}$/),
  key: z.instanceof(Uint8Array).refine((key) => key.length === PSK_BYTES),
});
const offeredKeys = z.object({ control: psk, bulk: psk });

interface Offer {
  readonly link: Link;
  readonly keys: Record<ChannelName, Psk>;
  /** The connections that have been made so far. A key that has made one is spent. */
  readonly sockets: Partial<Record<ChannelName, Socket>>;
  readonly expiry: NodeJS.Timeout;
}

/**
 * Moves links from libp2p to a pair of TLS connections. The member that dialled the libp2p connection asks for two
 * keys over the link, and dials the same address again with each. The other member moves once both handshakes have
 * succeeded, and then the dialler does. Until then nothing depends on the new connections, so a failure leaves the
 * link on libp2p, and the dialler tries again later.
 */
export class DirectLinks {
  /** The latest offer to each member, until it is taken up or expires. */
  private readonly offers = new Map<string, Offer>();
  private readonly retries = new Retries(FIRST_RETRY_MS, (id) => this.dial(id));
  private readonly dialling = new WeakSet<Link>();

  constructor(
    private readonly self: Member,
    private readonly links: Links,
  ) {}

  serve(dispatcher: Dispatcher, transport: Transport): void {
    // Only the calls of a member's current link are dispatched.
    dispatcher.register(
      'directKeys',
      (_, from) => this.offer(this.links.get(from) as Link),
      MESH_CALL.budget,
    );
    transport.acceptTls = (socket) => this.accept(socket);
  }

  /** Call it when a member's link has opened, moved or ended. */
  linkChanged(id: string): void {
    this.withdrawOffer(id);
    this.updateRetries();
    this.retries.retryNow(id);
  }

  private updateRetries(): void {
    this.retries.want(this.links.all().flatMap((link) => (this.shouldDial(link) ? link.member.id : [])));
  }

  private canMove(link: Link): boolean {
    const bothCan = [this.self, link.member].every(({ capabilities }) => capabilities.has('direct-link'));
    return bothCan && link.route === 'libp2p' && this.links.get(link.member.id) === link;
  }

  private shouldDial(link: Link): boolean {
    return this.canMove(link) && link.connection.direction === 'outbound';
  }

  private async dial(id: string): Promise<void> {
    const link = this.links.get(id);
    if (!link || !this.shouldDial(link) || this.dialling.has(link)) return;
    this.dialling.add(link);
    const opened: Socket[] = [];
    const open = async (key: Psk): Promise<Socket> => {
      const socket = await dialTls(dialledAddress(link.connection), key);
      opened.push(link.adopt(socket));
      return socket;
    };
    try {
      const keys = offeredKeys.parse(await link.call('directKeys', null, MESH_CALL));
      const [control, bulk] = (await settleAll([open(keys.control), open(keys.bulk)])) as [Socket, Socket];
      // Giving up now could break a link that the other side has moved. That side closes both if its offer expires.
      await Promise.all([peekByte(control), peekByte(bulk)]);
      for (const socket of opened) socket.read(READY.length);
      link.moveToSockets({ control, bulk });
      this.updateRetries();
    } catch (error) {
      for (const socket of opened) socket.destroy();
      throw error;
    } finally {
      this.dialling.delete(link);
    }
  }

  private offer(link: Link): Offer['keys'] {
    if (!this.canMove(link)) throw badRequest('This link cannot move to direct connections.');
    const { id } = link.member;
    this.withdrawOffer(id);
    const keys = { control: newPsk(), bulk: newPsk() };
    const expiry = setTimeout(() => this.withdrawOffer(id), OFFER_TTL_MS);
    this.offers.set(id, { link, keys, sockets: {}, expiry });
    return keys;
  }

  private async accept(raw: Socket): Promise<void> {
    // Anyone can copy an identity from the wire, so a key is spent only by a handshake that succeeds.
    const { socket, identity } = await acceptTls(raw, (named) => this.findUnspent(named)?.key);
    const found = this.findUnspent(identity);
    if (!found) throw new Error('The key is no longer valid.');
    const { link, sockets, expiry } = found.offer;
    sockets[found.channel] = link.adopt(socket);
    const { control, bulk } = sockets;
    if (!control || !bulk) return;
    clearTimeout(expiry);
    this.offers.delete(link.member.id);
    for (const each of [control, bulk]) each.write(READY);
    link.moveToSockets({ control, bulk });
  }

  private findUnspent(identity: string): { offer: Offer; channel: ChannelName; key: Uint8Array } | undefined {
    for (const offer of this.offers.values()) {
      const channel = CHANNELS.find((name) => offer.keys[name].identity === identity && !offer.sockets[name]);
      if (channel) return { offer, channel, key: offer.keys[channel].key };
    }
    return undefined;
  }

  private withdrawOffer(id: string): void {
    const offer = this.offers.get(id);
    if (!offer) return;
    this.offers.delete(id);
    clearTimeout(offer.expiry);
    for (const socket of Object.values(offer.sockets)) socket.destroy();
  }
}
