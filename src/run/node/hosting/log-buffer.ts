import { plural } from '../../../base/text.js';
import { MAX_LOG_LINE_LENGTH } from '../../worker/protocol.js';
import { type LocalLine, MAX_LOG_BYTES, type RunHandlers } from '../cluster/calls.js';

export type LogSource = Pick<LocalLine, 'stream'> & Partial<Pick<LocalLine, 'workerId' | 'requestId'>>;

/** Roughly how many bytes a line takes on the wire besides its text. */
const ENVELOPE_BYTES = 128;
const sizeOf = ({ text }: LocalLine): number => Buffer.byteLength(text) + ENVELOPE_BYTES;

/** Keeps the latest log lines of each service's workers on this node, in memory. Lines are numbered from 1. */
export class LogBuffer {
  private readonly buffers = new Map<string, { lines: LocalLine[]; bytes: number; last: number }>();

  add(service: string, { stream, workerId = null, requestId = null }: LogSource, output: string): void {
    const buffer = this.buffers.get(service) ?? { lines: [], bytes: 0, last: 0 };
    this.buffers.set(service, buffer);
    for (const whole of output.replace(/\r?\n$/, '').split(/\r?\n/)) {
      const text = whole.slice(0, MAX_LOG_LINE_LENGTH);
      const line = { time: Date.now(), workerId, requestId, stream, text };
      buffer.lines.push(line);
      buffer.bytes += sizeOf(line);
      buffer.last++;
      if (buffer.bytes <= MAX_LOG_BYTES) continue;
      // Drop a quarter of the lines at once, so that the array is not shifted for every new line.
      for (const old of buffer.lines.splice(0, Math.ceil(buffer.lines.length / 4)))
        buffer.bytes -= sizeOf(old);
    }
  }

  drop(service: string): void {
    this.buffers.delete(service);
  }

  handlers(): RunHandlers<'logs'> {
    return {
      logs: ({ service, after, lines: count }) => {
        const { lines = [], last = 0 } = this.buffers.get(service) ?? {};
        const wanted = after === null ? Math.min(count, lines.length) : last - (after > last ? 0 : after);
        const page = lines.slice(Math.max(0, lines.length - wanted));
        const [first] = page;
        if (first && wanted > page.length) {
          const text = `${plural(wanted - page.length, 'line')} came too fast to be kept.`;
          page.unshift({ ...first, workerId: null, requestId: null, stream: 'system', text });
        }
        return { lines: page, last };
      },
    };
  }
}
