import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Links } from '../links/links.js';
import { isNodeId } from '../membership/identity.js';
import type { Membership } from '../membership/membership.js';
import {
  type Hello,
  OWN_VERSIONS,
  parseHello,
  PEER_PROTOCOL_VERSION,
  type RejectionReason,
  versions,
} from '../membership/messages.js';
import { formatAddress } from '../transport/addresses.js';
import { DialFailed } from '../transport/dial.js';
import { openStream, receiveJson, sendJson } from '../transport/exchange.js';
import { remoteHost, type Transport } from '../transport/transport.js';
import { type Consent, explainRejection } from './consent.js';

/** The name has no version, so that any two releases can at least exchange their versions. */
const PROTOCOL = '/memcloud/greet';

type HelloExtras = Pick<Hello, 'discovering' | 'rebuff'>;

export interface HandshakeResult {
  readonly theirs: Hello;
  /** Set if either side rejected the other. */
  readonly rejection?: { readonly reason: RejectionReason; readonly message: string } | undefined;
}

/** Exchanges hello messages with a device, and opens a link if each has the other on its member list. */
export class Handshake {
  constructor(
    private readonly transport: Transport,
    private readonly membership: Membership,
    private readonly consent: Consent,
    private readonly links: Links,
  ) {}

  listen(): Promise<void> {
    return this.transport.handle(PROTOCOL, (stream, connection) => this.respond(stream, connection));
  }

  async run(id: string, addresses: readonly string[], extras: HelloExtras = {}): Promise<HandshakeResult> {
    const connection = this.links.get(id)?.connection ?? (await this.transport.connect(id, addresses));
    return this.runOver(connection, extras);
  }

  async runOver(connection: Connection, extras: HelloExtras = {}): Promise<HandshakeResult> {
    const id = connection.remotePeer.toString();
    const host = remoteHost(connection);
    const theirs = await this.exchangeHellos(connection, () => this.consent.helloFor(id, extras));
    if (extras.rebuff) return { theirs };
    const ourReason = this.receiveHello(connection, theirs, extras.discovering);
    if (theirs.knows && this.membership.mayLink(id, theirs.boot)) {
      if (host) this.membership.addAddresses(id, [formatAddress({ host, port: theirs.port })], 'first');
      await this.links.open(connection).catch(ignore); // A caller that needs the link retries.
    }
    const reason = theirs.rebuff ?? ourReason;
    const rejecter = theirs.rebuff ? printable(theirs.name) : 'This node';
    return { theirs, rejection: reason && { reason, message: explainRejection(reason, rejecter) } };
  }

  private async exchangeHellos(connection: Connection, ours: () => Hello): Promise<Hello> {
    const host = remoteHost(connection) ?? 'the far end of a relay';
    let version: number;
    try {
      const { stream, reply } = await openStream(connection, PROTOCOL, ours);
      stream.close().catch(ignore);
      this.transport.touch(connection);
      const theirs = parseHello(reply);
      if (theirs) return theirs;
      ({ version } = versions.parse(reply));
    } catch {
      this.transport.discard(connection);
      throw new DialFailed(`The node at ${host} did not answer a greeting.`);
    }
    throw unavailable(
      `The node at ${host} speaks version ${version} of the peer protocol, and this one version ` +
        `${PEER_PROTOCOL_VERSION}. Upgrade MemCloud ${version > PEER_PROTOCOL_VERSION ? 'here' : 'there'}.`,
    );
  }

  private async respond(stream: Stream, connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const message = await receiveJson(stream);
    const theirs = isNodeId(id) ? parseHello(message) : undefined;
    const ours = theirs && this.consent.helloFor(id, { rebuff: this.receiveHello(connection, theirs) });
    sendJson(stream, ours ?? OWN_VERSIONS);
    await stream.close();
  }

  private receiveHello(
    connection: Connection,
    theirs: Hello,
    discovered?: boolean,
  ): RejectionReason | undefined {
    const id = connection.remotePeer.toString();
    const link = this.links.get(id);
    if (link && link.boot !== theirs.boot && link.connection !== connection) link.drop('it restarted');
    return this.consent.receiveHello(id, remoteHost(connection), theirs, discovered);
  }
}
