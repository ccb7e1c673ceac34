import type { Connection, Stream } from '@libp2p/interface';
import { ignore } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Links } from '../links/links.js';
import { isNodeId } from '../membership/identity.js';
import type { Membership } from '../membership/membership.js';
import {
  type Greeting,
  OWN_VERSIONS,
  parseGreeting,
  PEER_PROTOCOL_VERSION,
  type Rebuff,
  versions,
} from '../membership/messages.js';
import { formatAddress } from '../transport/addresses.js';
import { DialFailed } from '../transport/dial.js';
import { ask, receiveJson, sendJson } from '../transport/exchange.js';
import { remoteHost, type Transport } from '../transport/transport.js';
import { type Consent, explainRebuff } from './consent.js';

/** It has no version in its name, so that any two versions can at least tell each other theirs. */
const PROTOCOL = '/memcloud/greet';

type Extras = Pick<Greeting, 'discovering' | 'rebuff'>;

export interface Meeting {
  readonly theirs: Greeting;
  /** Set when the two will not pair as things stand. */
  readonly refusal?: { readonly rebuff: Rebuff; readonly message: string } | undefined;
}

/** Exchanges greetings with a device, and opens a link if both have the other on their list. */
export class Greeter {
  constructor(
    private readonly transport: Transport,
    private readonly membership: Membership,
    private readonly consent: Consent,
    private readonly links: Links,
  ) {}

  listen(): Promise<void> {
    return this.transport.handle(PROTOCOL, (stream, connection) => this.respond(stream, connection));
  }

  async meet(id: string, addresses: readonly string[], extras: Extras = {}): Promise<Meeting> {
    return this.meetOver(
      this.links.get(id)?.connection ?? (await this.transport.connect(id, addresses)),
      extras,
    );
  }

  async meetOver(connection: Connection, extras: Extras = {}): Promise<Meeting> {
    const id = connection.remotePeer.toString();
    const host = remoteHost(connection);
    const theirs = await this.greet(connection, () => this.consent.greetingFor(id, extras));
    if (extras.rebuff) return { theirs };
    const objection = this.consider(connection, theirs, extras.discovering);
    if (theirs.knows && this.membership.mayLink(id, theirs.boot)) {
      if (host) this.membership.addAddresses(id, [formatAddress({ host, port: theirs.port })], 'first');
      await this.links.open(connection).catch(ignore); // Whoever wants the link tries again.
    }
    const rebuff = theirs.rebuff ?? objection;
    const objector = theirs.rebuff ? printable(theirs.name) : 'This node';
    return { theirs, refusal: rebuff && { rebuff, message: explainRebuff(rebuff, objector) } };
  }

  private async greet(connection: Connection, ours: () => Greeting): Promise<Greeting> {
    const host = remoteHost(connection) ?? 'the far end of a relay';
    let version: number;
    try {
      const { stream, reply } = await ask(connection, PROTOCOL, ours);
      stream.close().catch(ignore);
      this.transport.touch(connection);
      const theirs = parseGreeting(reply);
      if (theirs) return theirs;
      ({ version } = versions.parse(reply));
    } catch {
      this.transport.discard(connection);
      throw new DialFailed(`The node at ${host} did not answer a greeting.`);
    }
    throw new MemCloudError(
      'UNAVAILABLE',
      `The node at ${host} speaks version ${version} of the peer protocol, and this one version ` +
        `${PEER_PROTOCOL_VERSION}. Upgrade MemCloud ${version > PEER_PROTOCOL_VERSION ? 'here' : 'there'}.`,
    );
  }

  private async respond(stream: Stream, connection: Connection): Promise<void> {
    const id = connection.remotePeer.toString();
    const message = await receiveJson(stream);
    const theirs = isNodeId(id) ? parseGreeting(message) : undefined;
    sendJson(
      stream,
      theirs ? this.consent.greetingFor(id, { rebuff: this.consider(connection, theirs) }) : OWN_VERSIONS,
    );
    await stream.close();
  }

  private consider(connection: Connection, theirs: Greeting, discovered?: boolean): Rebuff | undefined {
    const id = connection.remotePeer.toString();
    const link = this.links.get(id);
    if (link && link.boot !== theirs.boot && link.connection !== connection) link.broke('it restarted');
    return this.consent.consider(id, remoteHost(connection), theirs, discovered);
  }
}
