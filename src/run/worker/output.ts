import { StringDecoder } from 'node:string_decoder';
import { asBuffer, plural } from '../../base/text.js';
import { MiB } from '../../base/units.js';
import { currentScope } from '../handler/scope.js';
import type { DaemonChannel } from './channel.js';
import { MAX_LOG_LINE_LENGTH } from './protocol.js';

/** A worker drops what it prints while this much of its output is waiting for the daemon to read it. */
const MAX_UNSENT_LOG_BYTES = 1 * MiB;

type StreamName = 'stdout' | 'stderr';

interface Text {
  readonly stream: StreamName;
  readonly requestId: string | null;
  readonly text: string;
}

/** Turns what the process prints into `log` messages, each with the ID of the request that printed it. */
export class OutputCapture {
  /** An incomplete line. It is sent when it ends, when another request or stream prints, or on `flush`. */
  private unfinished: Text | undefined;
  /** An upper bound on the log bytes that the channel has not sent. A large result does not count towards it. */
  private unsentBytes = 0;
  private droppedLines = 0;

  constructor(private readonly channel: DaemonChannel) {}

  /** `console` writes to these two streams, so it is captured with them. */
  capture(): void {
    for (const stream of ['stdout', 'stderr'] as const) {
      const decoder = new StringDecoder();
      process[stream].write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
        this.write(stream, typeof chunk === 'string' ? chunk : decoder.write(asBuffer(chunk)));
        const done = rest.at(-1);
        if (typeof done === 'function') process.nextTick(done);
        return true;
      };
    }
    process.on('exit', () => this.flush());
  }

  flush(): void {
    const { unfinished } = this;
    this.unfinished = undefined;
    if (unfinished) this.send({ ...unfinished, text: `${unfinished.text}\n` });
    if (this.droppedLines > 0 && this.hasRoom()) this.reportDropped();
  }

  private write(stream: StreamName, written: string): void {
    const requestId = currentScope()?.requestId ?? null;
    if (this.unfinished?.stream !== stream || this.unfinished.requestId !== requestId) this.flush();
    const text = (this.unfinished?.text ?? '') + written;
    const end = text.lastIndexOf('\n') + 1;
    if (end > 0) this.send({ stream, requestId, text: text.slice(0, end) });
    const rest = text.slice(end, end + MAX_LOG_LINE_LENGTH);
    this.unfinished = rest === '' ? undefined : { stream, requestId, text: rest };
  }

  private send({ stream, requestId, text }: Text): void {
    if (!this.hasRoom()) {
      this.droppedLines += countLines(text);
      return;
    }
    const isWhole = text.length <= MAX_UNSENT_LOG_BYTES;
    const kept = isWhole ? text : `${text.slice(0, MAX_UNSENT_LOG_BYTES)}\n`;
    const before = this.channel.unsentBytes;
    this.channel.send({ type: 'log', stream, requestId, text: kept });
    this.unsentBytes += this.channel.unsentBytes - before;
    if (!isWhole) this.droppedLines += countLines(text) - countLines(kept);
  }

  private hasRoom(): boolean {
    this.unsentBytes = Math.min(this.unsentBytes, this.channel.unsentBytes);
    return this.unsentBytes < MAX_UNSENT_LOG_BYTES;
  }

  private reportDropped(): void {
    const text = `Dropped ${plural(this.droppedLines, 'line')}: the worker printed faster than its node could read.\n`;
    this.droppedLines = 0;
    this.send({ stream: 'stderr', requestId: null, text });
  }
}

function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
