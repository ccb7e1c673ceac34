import type { Connection, Stream } from '@libp2p/interface';
import { AbstractMultiaddrConnection, type SendResult } from '@libp2p/utils';
import { asError } from '../../base/errors.js';
import { onceOver } from '../transport/exchange.js';
import type { Link } from './link.js';

type Bytes = Parameters<Stream['send']>[0];

/**
 * Sends without waiting for room. What travels in a tunnel has flow control of its own from end to end, and
 * a stream that holds more than MAX_UNSENT_PEER_BYTES ends.
 */
export function forward(stream: Stream, bytes: Bytes): void {
  try {
    stream.send(bytes);
  } catch (error) {
    stream.abort(asError(error));
  }
}

/** A tunnel's bytes count as word from its carrier, which so never falls silent before a link inside it has. */
export function readThrough(carrier: Link, stream: Stream, read: (bytes: Bytes) => void): void {
  stream.addEventListener('message', ({ data }) => {
    carrier.heard();
    read(data);
  });
}

/** A stream through a relay, in the shape of a socket, for libp2p to run Noise and yamux over. */
export class Tunnel extends AbstractMultiaddrConnection {
  /** @param farEnd The device that must be there. The handshake fails for any other key. */
  constructor(
    private readonly stream: Stream,
    carrier: Link,
    farEnd: string,
  ) {
    const remoteAddr = carrier.connection.remoteAddr.encapsulate(`/p2p-circuit/p2p/${farEnd}`);
    super({ remoteAddr, direction: stream.direction, log: stream.log });
    readThrough(carrier, stream, (bytes) => this.onData(bytes));
    onceOver(stream, () => this.onTransportClosed());
  }

  sendData(data: Bytes): SendResult {
    const sentBytes = data.byteLength;
    forward(this.stream, data);
    return { sentBytes, canSendMore: true };
  }

  sendClose(): Promise<void> {
    return this.stream.close();
  }

  sendReset(error: Error): void {
    this.stream.abort(error);
  }

  sendPause(): void {
    this.stream.pause();
  }

  sendResume(): void {
    this.stream.resume();
  }
}

/** The member that a connection runs through, unless it is direct. */
export function relayOf({ direct, remoteAddr }: Connection): string | undefined {
  return direct ? undefined : remoteAddr.getComponents().find(({ name }) => name === 'p2p')?.value;
}
