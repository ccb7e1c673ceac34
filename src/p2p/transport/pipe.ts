import type { Socket } from 'node:net';
import type { Stream } from '@libp2p/interface';
import { asError } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { onStreamEnd } from './exchange.js';

/** An ordered byte stream in both directions, which carries one channel of a link. */
export interface Pipe {
  /** Whether the bytes of a write may be overwritten once it has completed. */
  readonly releasesBytes: boolean;
  /** Starts reading. The reader may keep the bytes. */
  read(onBytes: (bytes: Buffer) => void): void;
  /** Calls `onWritten` asynchronously when the pipe can take the next write. If the pipe has ended, it may never do so. */
  write(bytes: Buffer, onWritten: () => void): void;
  pause(): void;
  resume(): void;
  /** The callback is asynchronous, and may be called more than once. */
  onEnd(callback: (error?: Error) => void): void;
}

export function streamPipe(stream: Stream): Pipe {
  return {
    releasesBytes: false,
    read(onBytes) {
      stream.addEventListener('message', ({ data }) => {
        for (const bytes of data instanceof Uint8Array ? [data] : data) onBytes(asBuffer(bytes));
      });
    },
    write(bytes, onWritten) {
      // A write is expensive in libp2p, so the frames of the rest of this turn of the event loop share the next one.
      const later = (): void => void setImmediate(onWritten);
      try {
        stream.send(bytes);
        if (stream.writeBufferLength === 0) later();
        else stream.addEventListener('idle', later, { once: true });
      } catch (error) {
        stream.abort(asError(error));
      }
    },
    pause() {
      if (stream.readStatus === 'readable') stream.pause();
    },
    resume() {
      if (stream.readStatus === 'paused') stream.resume();
    },
    onEnd: (callback) => onStreamEnd(stream, callback),
  };
}

/** The socket must already have a listener for its errors. */
export function socketPipe(socket: Socket): Pipe {
  return {
    releasesBytes: true,
    read: (onBytes) => void socket.on('data', onBytes).resume(),
    write: (bytes, onWritten) => void socket.write(bytes, onWritten),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    onEnd(callback) {
      if (socket.closed) queueMicrotask(callback);
      else socket.once('close', () => callback());
    },
  };
}
