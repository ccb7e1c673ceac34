// Devices that a test plays itself, on loopback: they have a key and a transport, and say what the test likes.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { deferred } from '../../src/base/async.js';
import { Identity, loadIdentity } from '../../src/p2p/membership/identity.js';
import { PEER_PROTOCOL_VERSION } from '../../src/p2p/membership/messages.js';
import { openStream, receiveJson, sendJson } from '../../src/p2p/transport/exchange.js';
import { Transport } from '../../src/p2p/transport/transport.js';

const HANDSHAKE = '/memcloud/greet';

export class Device {
  #reply = deferred();

  /** Ends with the test. It has a new key, unless given one. */
  static async of(t, { identity = new Identity(randomBytes(32)), port = 0 } = {}) {
    const transport = await Transport.start(identity.privateKey, { host: '127.0.0.1', port });
    t.teardown(() => transport.stop());
    const address = transport.addresses()[0];
    const device = Object.assign(new Device(), { id: identity.id, identity, transport, address });
    await transport.handle(HANDSHAKE, (stream) => device.#receiveHello(stream));
    return device;
  }

  /**
   * A node that misses a member starts a handshake with it over any fresh connection, even one that the member opened for a link, and
   * drops the connection if that fails. So until the test has given a reply, a device listens and says nothing.
   */
  async #receiveHello(stream) {
    await receiveJson(stream);
    sendJson(stream, await this.#reply.promise);
    await stream.close();
  }

  /** Takes the place of a node that has ended. */
  static as(t, node, port = 0) {
    return Device.of(t, { identity: loadIdentity(join(node.home, 'identity.json')), port });
  }

  /** Opens a stream to a node with a message, and returns the reply. */
  async ask(node, protocol, message) {
    const connection = await this.transport.connect(node.info.id, [node.address]);
    const { stream, reply } = await openStream(connection, protocol, () => message);
    await stream.close();
    return reply;
  }

  /** Asks for a link, and returns its connection if the node grants one. */
  async link(node) {
    const connection = await this.transport.connect(node.info.id, [node.address]);
    const ours = { name: 'device', boot: 'boot', port: this.transport.at.port, limitBytes: 1, addresses: [] };
    const replies = [];
    for (const channel of ['bulk', 'control']) {
      replies.push((await openStream(connection, `/memcloud/${channel}/1`, () => ours)).reply);
    }
    return replies.some(Boolean) ? connection : undefined;
  }

  /** Asks to join. */
  sayHello(node, fields = {}) {
    return this.ask(node, HANDSHAKE, {
      version: PEER_PROTOCOL_VERSION,
      name: 'stranger',
      boot: 'boot',
      port: this.transport.at.port,
      knows: false,
      answer: 'trust',
      brings: [],
      decrees: [],
      ...fields,
    });
  }

  answerHellosWith(reply) {
    this.#reply.resolve(reply);
  }
}
