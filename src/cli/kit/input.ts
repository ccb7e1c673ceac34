import { createReadStream, fstatSync, openSync, read } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { fileError } from '../../platform/files.js';
import { expandPath } from '../../platform/state-folder.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';

/** How long a pipe is still read after Ctrl-C, to collect the bytes that were written before it. */
const LAST_BYTES_MS = 200;

export interface Input {
  readonly name: string;
  /** Known for a regular file only. */
  readonly size: number | undefined;
  readonly chunks: AsyncIterable<Uint8Array>;
  /** Ends a possibly endless input as if it had reached its end. It is absent for a regular file. */
  readonly endEarly?: () => void;
}

/** A file, or with no path or `-`, standard input. */
export function openInput(path: string | undefined, action: 'read' | 'open' = 'read'): Input {
  const isStdin = path === undefined || path === '-';
  const name = isStdin ? 'standard input' : path;
  try {
    const fd = isStdin ? 0 : openSync(expandPath(path), 'r');
    const stats = fstatSync(fd);
    if (stats.isDirectory()) throw Object.assign(new Error(), { code: 'EISDIR' });
    if (stats.isFile()) return { name, size: stats.size, chunks: readFile(fd) };
    // Waiting on a pipe in the thread pool, as fs does, would keep the process from ending.
    const stream = isStdin
      ? process.stdin
      : stats.isFIFO()
        ? new Socket({ fd, writable: false })
        : createReadStream('', { fd });
    return { name, size: undefined, ...endless(stream) };
  } catch (error) {
    throw fileError(action, name, error);
  }
}

/** Reads into one buffer again and again, which the SDK allows, so that a large file makes no garbage. */
async function* readFile(fd: number): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  for (;;) {
    const { bytesRead } = await promisify(read)(fd, buffer, 0, buffer.length, null);
    if (bytesRead === 0) return;
    yield buffer.subarray(0, bytesRead);
  }
}

function endless(stream: Readable): Pick<Input, 'chunks' | 'endEarly'> {
  let isEndedEarly = false;
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      yield* stream;
    } catch (error) {
      if (!isEndedEarly) throw error;
    }
    // Ctrl-C also ends the pipe's writer, and Node may report that first. Waiting a full turn lets the signal arrive.
    await nextTurn();
    await nextTurn();
  }
  const endEarly = (): void => {
    setTimeout(() => {
      isEndedEarly = true;
      stream.destroy();
    }, LAST_BYTES_MS).unref();
  };
  return { chunks: chunks(), endEarly };
}
