import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { ComponentLogger } from '@libp2p/interface';
import { AbstractMultiaddrConnection, ipPortToMultiaddr, type SendResult } from '@libp2p/utils';

type Data = Parameters<AbstractMultiaddrConnection['sendData']>[0];

/** Presents a connected socket to libp2p, whose own TCP transport can use only a port that it listens on itself. */
export class SocketConnection extends AbstractMultiaddrConnection {
  /** @param farEnd The ID of the device that must be at the other end, if it is known. Noise fails for any other key. */
  constructor(
    private readonly socket: Socket,
    direction: 'inbound' | 'outbound',
    logger: ComponentLogger,
    farEnd?: string,
  ) {
    const address = ipPortToMultiaddr(socket.remoteAddress ?? '', socket.remotePort ?? 0);
    const remoteAddr = farEnd === undefined ? address : address.encapsulate(`/p2p/${farEnd}`);
    super({ remoteAddr, direction, log: logger.forComponent('memcloud:socket') });
    socket.on('data', (bytes: Buffer) => this.onData(bytes));
    socket.on('drain', () => this.safeDispatchEvent('drain'));
    socket.on('error', (error) => this.abort(error));
    for (const event of ['end', 'close']) socket.once(event, () => this.onTransportClosed());
    socket.resume();
  }

  sendData(data: Data): SendResult {
    const { socket } = this;
    socket.cork();
    for (const piece of data) socket.write(piece);
    socket.uncork();
    return { sentBytes: data.byteLength, canSendMore: !socket.writableNeedDrain };
  }

  async sendClose(options?: { signal?: AbortSignal }): Promise<void> {
    if (this.socket.destroyed) return;
    this.socket.destroySoon();
    await once(this.socket, 'close', options);
  }

  sendReset(): void {
    // libuv cannot reset a socket that it is already shutting down.
    if (this.socket.writableEnded) this.socket.destroy();
    else this.socket.resetAndDestroy();
  }

  sendPause(): void {
    this.socket.pause();
  }

  sendResume(): void {
    this.socket.resume();
  }
}
