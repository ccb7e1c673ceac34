/** As libp2p comes, a small message costs four packets and an exception. With these it costs one packet. */
import { Socket } from 'node:net';
import type { MessageStream, StreamMuxerFactory } from '@libp2p/interface';
import { AbstractMessageStream } from '@libp2p/utils';
import { KiB } from '../../base/units.js';

/** Up to this size, a copy costs less than a system call. */
const SMALL_WRITE_BYTES = 16 * KiB;
/** A quarter of yamux's smallest window, so that a sender never runs out while credit is held back. */
const CREDIT_BYTES = 64 * KiB;

/** Noise hands over a message's length and its body as two pieces, and TCP would send each by itself. */
export function joinSmallWrites<T extends MessageStream>(socket: T): T {
  const send = socket.send.bind(socket);
  socket.send = (data) => send(data.byteLength <= SMALL_WRITE_BYTES ? data.subarray() : data);
  return socket;
}

/** A large write comes in three pieces for every 64 KiB. They leave in one system call, if TCP's private socket is there. */
export function gatherLargeWrites<T extends MessageStream>(connection: T): T {
  const socket: unknown = Reflect.get(connection, 'socket');
  if (!(connection instanceof AbstractMessageStream && socket instanceof Socket)) return connection;
  connection.sendData = (data) => {
    socket.cork();
    for (const piece of data) socket.write(piece);
    socket.uncork();
    return { sentBytes: data.byteLength, canSendMore: socket.writableLength < socket.writableHighWaterMark };
  };
  return connection;
}

/** The part of Noise's stream that cuts what arrives into messages. It is private, so it may not be there. */
interface NoiseStream {
  readonly decoder?: { lengthDecoder?: (bytes: { byteLength: number }) => number };
}

/**
 * Noise finds that it has read all of a packet by throwing an error, stack trace and all. A length that has not
 * arrived stops it as well. The muxer is where its stream can be had.
 */
export function readWithoutThrowing(muxers: StreamMuxerFactory): StreamMuxerFactory {
  return {
    protocol: muxers.protocol,
    createStreamMuxer(stream) {
      const { decoder } = stream as NoiseStream;
      const decode = decoder?.lengthDecoder;
      if (decode) decoder.lengthDecoder = (bytes) => (bytes.byteLength === 0 ? 1 : decode(bytes));
      return muxers.createStreamMuxer(stream);
    },
  };
}

/**
 * yamux answers every frame with a window update. Between `sendPause` and `sendResume` it saves them up, and
 * still delivers what arrives. Returns the function to tell of the bytes that were read.
 */
export function creditInBatches(stream: MessageStream): (byteCount: number) => void {
  let owedBytes = 0;
  return (byteCount) => {
    if (!(stream instanceof AbstractMessageStream) || stream.status !== 'open') return;
    owedBytes += byteCount;
    if (owedBytes >= CREDIT_BYTES) {
      owedBytes = 0;
      stream.sendResume();
    }
    stream.sendPause();
  };
}
