import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { ignore } from '../../base/async.js';
import { SECOND } from '../../base/units.js';
import type { HostPort } from './addresses.js';
import { DIAL_TIMEOUT_MS } from './dial.js';

/** How many accepted connections may be in their handshakes, including those that have sent nothing yet. */
export const MAX_HANDSHAKES = 128;
/** An idle connection is probed after this long, so that a firewall or NAT does not forget it. */
export const TCP_KEEP_ALIVE_MS = 30 * SECOND;
export const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: TCP_KEEP_ALIVE_MS };

/** TLS starts with a handshake record. libp2p starts with 0x13, the length of its first message. */
const TLS_HANDSHAKE_RECORD = 0x16;

/** Resolves once the connection is authenticated. The socket is paused, and none of its bytes have been consumed. */
export type Authenticate = (socket: Socket, protocol: 'tls' | 'libp2p') => Promise<void>;

/** Returns the first byte that arrives, without consuming it, and leaves the socket paused. */
export function peekByte(socket: Socket): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => reject(new Error('The other side hung up.'));
    if (socket.destroyed) onClose();
    socket.once('close', onClose).once('data', (bytes: Buffer) => {
      socket.off('close', onClose).pause().unshift(bytes);
      resolve(bytes[0]);
    });
  });
}

/** The node's TCP port, which libp2p and the direct links share. It bounds the handshakes of both. */
export class Listener {
  /** The connections that are not authenticated yet, oldest first, with the hosts that they come from. */
  private readonly handshakes = new Map<Socket, string | undefined>();
  private readonly server = createServer(SOCKET_OPTIONS, (socket) => void this.accept(socket));

  constructor(private readonly authenticate: Authenticate) {}

  /** Returns the port, which the system chooses if `at` has port 0. */
  async listen(at: HostPort): Promise<number> {
    await once(this.server.listen(at), 'listening');
    this.server.on('error', ignore); // A failure to accept one connection does not stop the server.
    return (this.server.address() as AddressInfo).port;
  }

  /** Authenticated connections belong to their users, and stay open. */
  close(): void {
    this.server.close();
    for (const socket of this.handshakes.keys()) socket.destroy();
  }

  private async accept(socket: Socket): Promise<void> {
    socket.on('error', ignore); // The socket closes too.
    if (this.handshakes.size >= MAX_HANDSHAKES) this.evictOne();
    this.handshakes.set(socket, socket.remoteAddress);
    const deadline = setTimeout(() => socket.destroy(), DIAL_TIMEOUT_MS);
    try {
      await this.authenticate(socket, (await peekByte(socket)) === TLS_HANDSHAKE_RECORD ? 'tls' : 'libp2p');
    } catch {
      socket.destroy();
    } finally {
      clearTimeout(deadline);
      this.handshakes.delete(socket);
    }
  }

  /** Closes the oldest handshake of the host that has the most, so that a flood from one host displaces only itself. */
  private evictOne(): void {
    const counts = new Map<string | undefined, number>();
    for (const host of this.handshakes.values()) counts.set(host, (counts.get(host) ?? 0) + 1);
    const most = Math.max(...counts.values());
    for (const [socket, host] of this.handshakes) {
      if (counts.get(host) !== most) continue;
      this.handshakes.delete(socket);
      socket.destroy();
      return;
    }
  }
}
