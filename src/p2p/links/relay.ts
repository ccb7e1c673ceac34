import type { Connection, Stream } from '@libp2p/interface';
import { nodeId } from '../membership/messages.js';
import { DialFailed } from '../transport/dial.js';
import { onStreamEnd, openStream, receiveJson, sendJson } from '../transport/exchange.js';
import { MAX_TUNNELS_PER_LINK, type Transport } from '../transport/transport.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import { forward, readThrough, Tunnel } from './tunnel.js';

/** Asks a member for a tunnel to the device that it names. */
const RELAY = '/memcloud/relay/1';
/** Offers a member a tunnel from the device that it names. */
const TUNNEL = '/memcloud/tunnel/1';

/**
 * Connects two members through a third. The relay joins two streams and forwards bytes that it cannot decrypt. It
 * serves only connections that carry a direct link, so never a stranger's.
 */
export class Relay {
  constructor(
    private readonly transport: Transport,
    private readonly links: Links,
  ) {}

  async listen(): Promise<void> {
    await this.serve(RELAY, (stream, from, to) => join(stream, from, this.directLinkTo(to)));
    await this.serve(TUNNEL, (stream, relay, from) => {
      sendJson(stream, true);
      return this.transport.accept(new Tunnel(stream, relay, from));
    });
  }

  /** The links to the members that could relay to a device. */
  toward(id: string): Link[] {
    return this.links.all().filter(({ connection, neighbours }) => connection.direct && neighbours.has(id));
  }

  async connect(id: string, relay: Link): Promise<Connection> {
    const { stream } = await openStream(relay.connection, RELAY, () => id);
    return this.transport.connectOver(new Tunnel(stream, relay, id));
  }

  private serve(
    protocol: string,
    handler: (stream: Stream, sender: Link, named: string) => Promise<void>,
  ): Promise<void> {
    const respond = async (stream: Stream, connection: Connection): Promise<void> => {
      const sender = this.directLinkTo(connection.remotePeer.toString());
      if (sender.connection !== connection) throw new Error('A tunnel runs only beside a link.');
      await handler(stream, sender, nodeId.parse(await receiveJson(stream)));
    };
    return this.transport.handle(protocol, respond, MAX_TUNNELS_PER_LINK);
  }

  private directLinkTo(id: string): Link {
    const link = this.links.get(id);
    if (!link?.connection.direct) throw new DialFailed(`There is no direct link to ${id}.`);
    return link;
  }
}

async function join(near: Stream, from: Link, to: Link): Promise<void> {
  const { stream: far } = await openStream(to.connection, TUNNEL, () => from.member.id);
  const pipe = (link: Link, source: Stream, sink: Stream): void => {
    readThrough(link, source, (bytes) => forward(sink, bytes));
    onStreamEnd(source, () => sink.abort(new Error('The other end of the tunnel is gone.')));
  };
  pipe(from, near, far);
  pipe(to, far, near);
  sendJson(near, true);
}
