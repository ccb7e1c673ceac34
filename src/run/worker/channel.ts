import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import { ignore } from '../../base/async.js';
import { FrameSplitter } from '../../protocol/frames.js';
import { CHUNK_BYTES, MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { decode, encode } from '../../protocol/msgpack.js';
import { WriteBuffer } from '../../protocol/write-buffer.js';
import { type FromWorker, type ToWorker, WORKER_CHANNEL_FD } from './protocol.js';

/** A worker's end of the socket to its daemon. The process ends when that closes. */
export class DaemonChannel {
  private readonly socket: Socket;
  private readonly writeBuffer = new WriteBuffer((bytes) => {
    this.socket.write(bytes);
    return this.socket.writableLength === 0;
  });

  /** @param receive Must be done with a message's bytes when it returns. */
  constructor(receive: (message: ToWorker) => void) {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    const splitter = new FrameSplitter(MAX_MESSAGE_BYTES);
    const callback = (count: number): boolean => {
      splitter.push(buffer.subarray(0, count));
      for (let frame; (frame = splitter.next());) receive(decode(frame) as ToWorker);
      return true;
    };
    const options: SocketConstructorOpts & { onread: OnReadOpts } = {
      fd: WORKER_CHANNEL_FD,
      onread: { buffer, callback },
    };
    const exit = (): never => process.exit();
    this.socket = new Socket(options).on('error', ignore).on('end', exit).on('close', exit);
  }

  /** The bytes that are buffered in this process because the kernel's socket buffer is full. */
  get unsentBytes(): number {
    return this.socket.writableLength;
  }

  /** Writes immediately rather than at the end of the tick, because the next handler may block the thread forever. */
  send(message: FromWorker): void {
    this.writeBuffer.writeFrame(encode(message));
    this.writeBuffer.flush();
  }

  exitWhenSent(exitCode: number): void {
    process.exitCode = exitCode;
    if (this.unsentBytes === 0) process.exit();
    this.socket.pause().write('', () => process.exit());
  }
}
