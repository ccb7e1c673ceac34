import type { Connection, Stream } from '@libp2p/interface';
import { AbstractMultiaddrConnection, type SendResult } from '@libp2p/utils';
import { asError } from '../../base/errors.js';
import { onStreamEnd } from '../transport/exchange.js';
import type { Link } from './link.js';

type StreamData = Parameters<Stream['send']>[0];

/**
 * Sends without backpressure. The connection inside a tunnel has its own end-to-end flow control, and a stream that
 * buffers more than MAX_UNSENT_STREAM_BYTES is aborted.
 */
export function forward(stream: Stream, bytes: StreamData): void {
  try {
    stream.send(bytes);
  } catch (error) {
    stream.abort(asError(error));
  }
}

/**
 * Reads a tunnel's stream, and counts its bytes as activity on the link that carries it. That link therefore never
 * times out before a link inside the tunnel does.
 */
export function readThrough(carrier: Link, stream: Stream, read: (bytes: StreamData) => void): void {
  stream.addEventListener('message', ({ data }) => {
    carrier.noteActivity();
    read(data);
  });
}

/** Presents a stream through a relay as a socket, so that libp2p can run Noise and yamux over it. */
export class Tunnel extends AbstractMultiaddrConnection {
  /** @param farEnd The ID of the device that must be at the other end. Noise fails for any other key. */
  constructor(
    private readonly stream: Stream,
    carrier: Link,
    farEnd: string,
  ) {
    const remoteAddr = carrier.connection.remoteAddr.encapsulate(`/p2p-circuit/p2p/${farEnd}`);
    super({ remoteAddr, direction: stream.direction, log: stream.log });
    readThrough(carrier, stream, (bytes) => this.onData(bytes));
    onStreamEnd(stream, () => this.onTransportClosed());
  }

  sendData(data: StreamData): SendResult {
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

/** The ID of the member that relays a connection, or undefined if it is direct. */
export function relayOf({ direct, remoteAddr }: Connection): string | undefined {
  return direct ? undefined : remoteAddr.getComponents().find(({ name }) => name === 'p2p')?.value;
}
