/** libp2p spends four packets and a thrown exception on a small message. These patches reduce that to one packet. */
import { Socket } from 'node:net';
import type { MessageStream, StreamMuxerFactory } from '@libp2p/interface';
import { AbstractMessageStream } from '@libp2p/utils';
import { KiB } from '../../base/units.js';

/** Up to this size, a copy costs less than a system call. */
const SMALL_WRITE_BYTES = 16 * KiB;
/** A quarter of yamux's smallest window, so that a sender never stalls while window updates are held back. */
const CREDIT_BYTES = 64 * KiB;

/** Noise writes a message's length and its body separately, and TCP would send two packets. This joins them. */
export function joinSmallWrites<T extends MessageStream>(socket: T): T {
  const send = socket.send.bind(socket);
  socket.send = (data) => send(data.byteLength <= SMALL_WRITE_BYTES ? data.subarray() : data);
  return socket;
}

/** Sends a large write, which has three pieces per 64 KiB, in one system call if libp2p's private socket is found. */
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

/** The part of Noise's stream that splits bytes into messages. It is private, so another version may lack it. */
interface NoiseStream {
  readonly decoder?: { lengthDecoder?: (bytes: { byteLength: number }) => number };
}

/**
 * Noise detects the end of its input by throwing an error, which is slow. Reporting a length that has not arrived yet
 * stops its loop as well. Its stream can be reached only where the muxer is created.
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
 * yamux answers every frame with a window update. Between `sendPause` and `sendResume` it accumulates them instead, and
 * still delivers incoming data. The caller reports the bytes that it has read to the returned function.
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
